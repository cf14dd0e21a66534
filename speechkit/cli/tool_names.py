"""Which tool was meant by a mistyped name, or by the name that Kaldi, HTK or MFA has for the job."""

import re
from collections.abc import Sequence

# Our command, and the other toolkits' names for it, in lower case and without .sh or .pl.
_COUNTERPARTS = {
    "align": "gmm-align gmm-align-compiled align-equal align-equal-compiled align-compiled-mapped align-si "
    "align-fmllr nnet3-align-compiled compile-train-graphs",
    "align --write-pdfs": "ali-to-pdf",
    "align --write-phone-ctm": "ali-to-phones",
    "align --write-word-ctm": "get-train-ctm nbest-to-ctm",
    "align-corpus": "mfa mfa-align align-one mfa-align-one mfa-train",
    "align-corpus --g2p": "mfa-g2p",
    "apply-cmvn": "compute-cmvn-stats apply-cmvn-sliding",
    "apply-transform": "transform-feats",
    "archive-info": "feat-to-dim feat-to-len gmm-info am-info tree-info hlist",
    "augment-data": "wav-reverberate reverberate-data-dir augment-data-dir perturb-data-dir-speed",
    "compare-alignments": "evaluate-alignments",
    "compute-fbank": "compute-fbank-feats make-fbank",
    "compute-mfcc": "compute-mfcc-feats make-mfcc hcopy",
    "compute-wer": "hresults sclite score score-kaldi align-text compute-wer-bootci",
    "copy-archive": "copy-feats copy-matrix copy-vector copy-int-vector copy-feats-to-htk",
    "copy-archive --segments": "extract-feature-segments",
    "decode": "gmm-latgen-faster gmm-decode-faster gmm-decode-simple gmm-latgen-simple lattice-best-path "
    "nnet3-latgen-faster decode-fmllr hdecode",
    "decode --log-likelihoods": "latgen-faster-mapped decode-faster-mapped",
    "decode` or `align": "hvite",
    "est-fsmaplr --classes=1": "gmm-est-fmllr gmm-est-fmllr-gpost est-fmllr",
    "est-mllr": "gmm-est-regtree-mllr headapt",
    "est-vtln-warp": "gmm-est-lvtln-trans",
    "grammar-info --sample": "hsgen",
    "make-graph": "mkgraph arpa2fst format-lm prepare-lang hbuild hparse",
    "subset-data": "subset-data-dir",
    "train-dnn": "nnet-train-frmshuff nnet3-train hntrainsgd",
    "train-g2p": "mfa-train-g2p phonetisaurus-train",
    "train-gmm": "train train-mono train-deltas train-lda-mllt train-sat gmm-init-mono gmm-acc-stats-ali "
    "gmm-est build-tree est-lda est-mllt hcompv hinit hrest herest hhed",
    "train-lm": "ngram-count lmplz hlstats lbuild mfa-train-lm",
    "train-vq": "hquant",
    "transcribe": "mfa-transcribe",
    "validate-data": "validate validate-data-dir fix-data-dir mfa-validate",
}


def advice_for(typed: str, tools: Sequence[str]) -> str:
    """A sentence that names the tools that `typed` may stand for, or "" if none is near."""
    from difflib import get_close_matches  # only after a slip, so that no tool starts slower

    name = re.sub(r".*/|\.(sh|pl|py|exe)$", "", typed.lower()).replace("_", "-")
    meanings = {other: ours for ours, others in _COUNTERPARTS.items() for other in others.split()}
    if name in meanings:
        return f"Here that is `{meanings[name]}`."
    meanings |= {tool: tool for tool in tools}
    near = get_close_matches(name, meanings, 1, 0.8)
    near = near or [tool for tool in tools if set(name.split("-")) <= set(tool.split("-"))]
    near = near or [tool for tool in tools if len(name) > 2 and tool.startswith(name)]
    near = near or get_close_matches(name, tools, 2, 0.65)
    return f"Did you mean {' or '.join(f'`{meanings[one]}`' for one in near[:4])}?" if near else ""
