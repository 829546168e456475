"""``mocopula fit``."""

import json

import numpy as np
import pandas as pd
import pytest

import mocopula as mc
from mocopula.cli import main
from mocopula.inference import fit, fit_copula, fit_counts

TIMES = mc.FrankCopula(4.0).with_margins(mc.WeibullHazard(0.1, 2)).sample(80, rng=1).round(4) + 0.5
SEEN = TIMES <= 5
WIDE = pd.DataFrame(
    {
        "Woman died": SEEN[:, 1],
        "Man exit": TIMES[:, 0].clip(max=5),
        "Woman exit": TIMES[:, 1].clip(max=5),
        "Man died": SEEN[:, 0],
        "Man entry": 0.25,
        "Woman entry": 0.5,
        "Note": "a, b",
    }
)
LONG = pd.DataFrame(
    {
        "id": np.arange(160) // 2,
        "time": TIMES.ravel().clip(max=5),
        "status": 1 * SEEN.ravel(),
        "=side": ["left", "right"] * 80,
        "dose": np.arange(160) % 7 / 2,
    }
)


@pytest.fixture
def run(tmp_path, capsys):
    def call(frame, *arguments, **layout):
        path = tmp_path / ("data.xlsx" if layout.get("excel") else "data.csv")
        frame.to_excel(path, index=False, startrow=2) if layout.get("excel") else frame.to_csv(
            path, index=False, **layout
        )
        status = main(["fit", str(path), "--format", "json", *arguments])
        out, err = capsys.readouterr()
        return (json.loads(out)["results"], err) if status == 0 else err

    return call


@pytest.mark.parametrize(
    "layout",
    [{}, {"sep": ";", "decimal": ","}, {"sep": "\t", "encoding": "utf-16"}, {"excel": True}],
)
def test_wide_columns_are_paired_by_their_titles(run, layout):
    results, said = run(WIDE, "--family", "frank", "--margins", "weibull", **layout)
    expected = fit("frank", TIMES.clip(max=5), SEEN, margins="weibull", entry=[[0.25, 0.5]] * 80)
    assert results[0]["log_likelihood"] == pytest.approx(expected.log_likelihood, abs=1e-8)
    assert results[1]["parameter"] == "rate[Man exit]"
    assert "observed: Man died, Woman died" in said
    assert "not used: Note" in said


def test_long_form_with_covariates_and_a_picture(run, tmp_path):
    results, _ = run(
        LONG,
        "--covariates",
        "=side",
        "dose",
        "--family",
        "independent",
        "shared-gamma",
        "--plot",
        str(tmp_path / "fit.svg"),
    )
    expected = fit(
        "shared-gamma", LONG.time, LONG.status, clusters=LONG.id, covariates=LONG[["=side", "dose"]]
    )
    own = {row["parameter"]: row["estimate"] for row in results if row["family"] == "shared-gamma"}
    assert own == pytest.approx(expected.parameters | expected.derived)
    assert (tmp_path / "fit.svg").stat().st_size > 1000


def test_counts_and_ranks(run):
    frame = pd.DataFrame(
        {
            "Year": [1, 1, 2, 2, 3],
            "Rating": list("ABABB"),
            "Obligors": 90,
            "Defaults": [0, 4, 3, 15, 2],
        }
    )
    expected = fit_counts("gaussian", [[0, 4], [3, 15], [0, 2]], [[90, 90], [90, 90], [0, 90]])
    assert run(frame)[0][0]["estimate"] == pytest.approx(expected.parameters["tau"])
    assert "row 5, column Year: '2' comes twice" in run(frame.assign(Rating=list("ABAAB")))
    returns = pd.DataFrame(mc.GaussianCopula(0.5, 3).sample(60, rng=1) - 0.5, columns=list("abc"))
    found = run(returns, "--ranks", "--structure", "factor")[0]
    assert found[0]["estimate"] == pytest.approx(
        fit_copula("gaussian", returns, structure="factor").parameters["loading[a]"]
    )


def test_the_bundled_data(capsys):
    assert main(["fit", "--family", "marshall-olkin"]) == 0
    assert "log-likelihood -831.686" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("frame", "arguments", "message"),
    [
        (LONG.assign(status=2), [], "row 2, column status: '2' is neither 0 nor 1"),
        (
            LONG.assign(time=LONG.time.mask(LONG.index == 3)),
            [],
            "row 5, column time: the cell is empty",
        ),
        (
            LONG.assign(dose=LONG.dose.astype(object).mask(LONG.index == 1, "NA")),
            ["--covariates", "dose"],
            "row 3, column dose: 'NA' is not a number",
        ),
        (
            LONG,
            ["--covariates", "weight"],
            "--covariates names 'weight', but the header has id, time",
        ),
        (LONG, ["--ranks"], "--ranks takes complete data"),
        (WIDE.assign(**{"Man entry": 9}), [], "column Man exit: .* is before its entry"),
        (
            pd.DataFrame({"loss": [1, 2], "alae": [3, 4], "censored": [0, 1]}),
            [],
            "not clear which of the times",
        ),
    ],
)
def test_errors_name_the_cell(run, frame, arguments, message):
    with pytest.raises(ValueError, match=message):
        raise ValueError(run(frame, *arguments))


@pytest.mark.parametrize(
    ("frame", "said"),
    [
        (
            LONG.rename(columns={"dose": "age_years", "id": "patient"}),
            "cluster: patient; times: time;",
        ),
        (LONG.rename(columns={"time": "time_to_event"}), "times: time_to_event;"),
        (LONG.rename(columns={"=side": "group"}), "not used: group"),
        (LONG.rename(columns={"status": "cens"}), "failure. If cens tells"),
        (pd.DataFrame(TIMES, columns=["a", "b"]).assign(year=2001), "not used: year"),
    ],
)
def test_common_titles(frame, said, tmp_path, capsys):
    frame.to_csv(path := tmp_path / "data.csv", index=False)
    main(["fit", str(path), "--family", "frank"])
    assert said in capsys.readouterr().out


@pytest.mark.parametrize(
    ("frame", "arguments", "cause"),
    [
        (LONG.rename(columns={"id": "who"}), [], "--cluster"),
        (pd.DataFrame(TIMES, columns=["a", "b"]), ["--ranks", "--resolution", "1"], "not go with"),
        (pd.DataFrame({"defaults": [1, 5], "obligors": 50}), ["--margins", "weibull"], "counts"),
    ],
)
def test_options_that_cannot_apply_are_refused(frame, arguments, cause, tmp_path, capsys):
    frame.to_csv(path := tmp_path / "data.csv", index=False)
    assert main(["fit", str(path), *arguments]) == 2
    assert cause in capsys.readouterr().err
