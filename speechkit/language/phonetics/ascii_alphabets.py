"""Phones of X-SAMPA and of ARPAbet, respelt in IPA."""

import re


def spelling_table(pairs: str) -> dict[str, str]:
    """A mapping from text in which each name is followed by its IPA."""
    fields = pairs.split()
    return dict(zip(fields[::2], fields[1::2], strict=True))


CMUDICT = spelling_table("""
    AA ɑ  AE æ  AH ʌ  AO ɔ  AW aʊ  AY aɪ  EH ɛ  ER ɝ  EY eɪ  IH ɪ  IY i  OW oʊ  OY ɔɪ  UH ʊ  UW u
    B b  CH tʃ  D d  DH ð  F f  G ɡ  HH h  JH dʒ  K k  L l  M m  N n  NG ŋ  P p  R ɹ  S s  SH ʃ
    T t  TH θ  V v  W w  Y j  Z z  ZH ʒ
""")
# What TIMIT, the full ARPAbet and the British BEEP add.
_ARPABET = CMUDICT | spelling_table("""
    AX ə  AX-H ə̥  AXR ɚ  IX ᵻ  UX ʉ  EL l̩  EM m̩  EN n̩  ENG ŋ̍  NX n  DX ɾ  Q ʔ  HV ɦ  H h  WH ʍ
    BCL b  DCL d  GCL ɡ  PCL p  TCL t  KCL k  OH ɒ  IA ɪə  EA ɛə  UA ʊə  TS ts
""")
_XSAMPA = spelling_table(r"""
    A ɑ  B β  C ç  D ð  E ɛ  F ɱ  G ɣ  H ɥ  I ɪ  J ɲ  K ɬ  L ʎ  M ɯ  N ŋ  O ɔ  P ʋ  Q ɒ  R ʁ  S ʃ  T θ
    U ʊ  V ʌ  W ʍ  X χ  Y ʏ  Z ʒ  @ ə  { æ  } ʉ  1 ɨ  2 ø  3 ɜ  4 ɾ  5 ɫ  6 ɐ  7 ɤ  8 ɵ  9 œ  & ɶ  ? ʔ
    b_< ɓ  d_< ɗ  g_< ɠ  J\_< ʄ  G\_< ʛ  d` ɖ  l` ɭ  n` ɳ  r` ɽ  s` ʂ  t` ʈ  z` ʐ  r\` ɻ
    h\ ɦ  j\ ʝ  l\ ɺ  p\ ɸ  r\ ɹ  s\ ɕ  v\ ʋ  x\ ɧ  z\ ʑ  B\ ʙ  G\ ɢ  H\ ʜ  I\ ᵻ  J\ ɟ  K\ ɮ  L\ ʟ
    M\ ɰ  N\ ɴ  O\ ʘ  R\ ʀ  U\ ᵿ  X\ ħ  @\ ɘ  3\ ɞ  ?\ ʕ  <\ ʢ  >\ ʡ  !\ ǃ  |\ ǀ  |\|\ ǁ  =\ ǂ  P\ r̝  Q\ r̝̊
    ` ˞  : ː  :\ ˑ  ' ʲ  " ˈ  % ˌ  ! ꜜ  _h ʰ  _> ʼ
""") | {
    **{"~": "\u0303", "_~": "\u0303", "=": "\u0329", "_=": "\u0329", "_0": "\u0325", "_v": "\u032c"},
    **{"_r": "\u031d", "_o": "\u031e", "_": "\u0361", ")": ""},
    **dict.fromkeys([f"_{mark}" for mark in (*'"+-/\\^}123456ABFGHLMNORTXacdejklmnqtwx', "?\\")], ""),
}
_XSAMPA_SYMBOL = re.compile("|".join(map(re.escape, sorted(_XSAMPA, key=len, reverse=True))))


def arpabet_to_ipa(phone: str) -> str:
    """The IPA for an ARPAbet phone, in either case and with or without stress. Empty if it is not one."""
    return _ARPABET.get(re.sub("^([AEIOU].+)[012]$", r"\1", phone.upper()), "")


def xsampa_to_ipa(phone: str) -> str:
    """The IPA for a phone of X-SAMPA or SAMPA. Empty if it is not ASCII."""
    return _XSAMPA_SYMBOL.sub(lambda symbol: _XSAMPA[symbol[0]], phone) if phone.isascii() else ""
