"""Copying a model's phones for another set of them."""

import itertools

import numpy as np
import pytest

from speechkit.models.files import english_model_path
from speechkit.models.gmm.gmm_hmm import read_gmm_hmm
from speechkit.models.gmm.phone_mapping import with_mapped_phones
from speechkit.models.phones import Position

MAP = {"a": ["AA"], "aː": ["AA"], "k": ["K"], "ts": ["T", "S"], "uai": ["W", "AA", "IY"], "ʘ": ["spn"]}


@pytest.fixture(scope="module")
def english():
    return read_gmm_hmm(english_model_path())


def pdf_of(model, left, phone, right, position, state):
    phones = model.hmms.phones
    contexts = np.array([[phones.index(left), phones.index(right), position]])
    return model.hmms.tree.pdfs(phones.first_state[[phones.index(phone)]] + state, contexts)[0]


def density(model, *context):
    pdf = pdf_of(model, *context)
    rows = slice(*model.gmms.offsets[pdf : pdf + 2])
    return (
        model.gmms.means[rows].tolist(),
        model.first_pass.variances[rows].tolist(),
        model.hmms.self_loop[pdf],
    )


def test_a_phone_has_its_sources_density_in_every_context(english):
    mapped, parts = with_mapped_phones(english, MAP), {**MAP, "sil": ["sil"], "spn": ["spn"]}
    for left, phone, right, position, state in itertools.product(
        parts, ("aː", "k", "ʘ", "sil"), parts, (Position.BEGIN, Position.END), range(3)
    ):
        source = parts[left][-1], parts[phone][0], parts[right][0], position, state
        assert density(mapped, left, phone, right, position, state) == density(english, *source)


def test_a_phone_of_two_runs_from_the_start_of_one_to_the_end_of_the_other(english):
    mapped = with_mapped_phones(english, MAP)
    assert mapped.hmms.phones.state_counts.tolist() == [3, 3, 3, 3, 3, 4, 5, 3]
    assert [density(mapped, "a", "ts", "k", Position.SINGLE, state) for state in range(4)] == [
        *(density(english, "AA", "T", "S", Position.BEGIN, state) for state in (0, 1)),
        *(density(english, "T", "S", "K", Position.END, state) for state in (1, 2)),
    ]


def test_phones_share_no_pdf_and_every_english_one_is_kept(english):
    mapped = with_mapped_phones(english, MAP)
    assert mapped.hmms.phone_pdfs.sum(axis=0).max() == 1
    assert pdf_of(mapped, "sil", "spn", "sil", Position.SINGLE, 0) == 0
    assert mapped.hmms.tree.pdf_count == len(mapped.gmms.sizes)
    assert {*map(bytes, mapped.gmms.means)} == {*map(bytes, english.gmms.means)}
