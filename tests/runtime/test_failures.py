from types import SimpleNamespace

import pytest

from speechkit.runtime.errors import InputError, UtteranceError
from speechkit.runtime.failures import FailureCounter


def run(failures, size, bad, *, known=True, jobs=1):
    def work(item):
        if item.number in bad:
            raise UtteranceError("it is bad")
        return item.number

    items = (SimpleNamespace(key=f"u{number}", number=number) for number in range(size))
    return [
        number for _, number in failures.map_utterances(work, items, total=size if known else None, jobs=jobs)
    ]


@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("jobs", [1, 3])
@pytest.mark.parametrize("bad", [range(50), range(0, 1000, 20), range(950, 1000)])
def test_a_job_that_passes_names_every_skipped_utterance(caplog, bad, jobs, known):
    failures = FailureCounter(5)
    assert run(failures, 1000, bad, known=known, jobs=jobs) == [n for n in range(1000) if n not in bad]
    assert caplog.messages == [f"skipped u{number}: it is bad" for number in bad]
    assert str(failures) == "done 950, failed 50"


@pytest.mark.parametrize("jobs", [1, 3])
def test_a_job_stops_once_it_cannot_pass(caplog, jobs):
    with pytest.raises(InputError, match=r"stopped early: 51 of the first 101 .* 5% of all 1000"):
        run(FailureCounter(5), 1000, range(0, 1000, 2), jobs=jobs)
    assert len(caplog.messages) == 51


@pytest.mark.parametrize(("known", "message"), [(True, "stopped early"), (False, "no utterance of 5000")])
def test_a_mistake_in_the_whole_job_takes_few_lines(caplog, known, message):
    with pytest.raises(InputError, match=message):
        run(FailureCounter(5), 5000, range(5000), known=known)
    assert len(caplog.messages) == 10


def test_a_small_job_that_fails_names_all_its_faults(caplog):
    with pytest.raises(InputError, match=r"3 of 8 utterances failed.*--max-failed"):
        run(FailureCounter(5), 8, {0, 1, 5})
    assert len(caplog.messages) == 3


def test_a_job_with_no_result_fails_whatever_the_limit():
    with pytest.raises(InputError, match="holds no utterances"):
        run(FailureCounter(100), 0, ())
    with pytest.raises(InputError, match="no utterance of 2"):
        run(FailureCounter(100), 2, {0, 1})


def test_a_retracted_utterance_counts_once():
    failures = FailureCounter(10)
    run(failures, 10, ())
    failures.retract("u3", "it did not align")
    failures.check()
    assert str(failures) == "done 9, failed 1"
