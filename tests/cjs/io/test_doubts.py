"""Every column is accounted for, placeholders are nobody, and each guess is a warning."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import cjs
import scrgroup
from cjs.corrections._cluster import units_of
from scrgroup import ScrgroupWarning

LIVES = ["1110", "1010", "0100", "0111", "1010", "1111"]


def counted(header, values, named=True):
    rows = (
        f"{f'a{n},' * named}{ch},{v}" for n, (ch, v) in enumerate(zip(LIVES, values, strict=True))
    )
    return "\n".join([f"{'id,' * named}ch,{header}", *rows])


@pytest.mark.parametrize(
    ("text", "size", "doubted"),
    [
        (counted("n", [3, 2, 1, 3, 2, 4]), 6, False),
        (counted("count", [2, 1, 0, 2, 1, 3]), 6, False),
        (counted("freq", [3, 2, 1, 3, 2, 4]), 6, True),
        (counted("count", [3, 2, 1, 3, 2, 4], named=False), 6, True),
        (counted("count", [9, 2, 1, 14, 2, 4]), 6, True),
        (counted("freq", [9, 2, 1, 14, 2, 4]), 32, False),
        ("ch,n\n111,12\n101,4\n110,7\n011,9\n", 32, False),
        ("ch,Anzahl\n111,12\n101,4\n110,7\n011,9\n", 4, True),
        ("A 101 25\nB 111 31\n", 56, True),
    ],
)
def test_a_count_is_a_frequency_only_if_the_rows_bear_it_out(read, text, size, doubted):
    data = read(text)
    assert (data.size, bool(data.warnings)) == (size, doubted)


def test_a_frequency_that_the_user_names_is_believed(read):
    data = read(counted("n", [3, 2, 1, 3, 2, 4]), columns={"frequency": "n"})
    assert (data.size, data.warnings) == (15, ())


@pytest.mark.parametrize("mark", ["NA", "", "unringed", "no tag", "?", "Unknown"])
def test_a_placeholder_is_no_animal(read, mark):
    for text in (f"id,year\nA,1\nA,2\n{mark},1\n{mark},2\n", f"id,ch\nA,11\n{mark},11\n"):
        data = read(text)
        assert data.animals == ("A",)
        assert "left out" in data.warnings[0]


def test_no_animal(read, cli):
    text = "id,year\n1,1\n1,2\n2,1\n9999,1\n9999,2\nNA,2\n"
    assert "--no-animal 9999" in read(text).warnings[1]
    data = read(text, no_animal=["9999", "NA"])
    assert (data.animals, data.warnings) == (("1", "2"), ())
    data = read(text, no_animal="")
    assert (data.size, data.warnings) == (4, ())
    Path("a.csv").write_text(text)
    flags = ("--no-animal", "9999", "--no-animal", "")
    assert cli("cjs", "check", "a.csv", *flags, "--json").json["data"]["animals"] == 3
    assert "names no animals" in read("ch\n11\n", no_animal="9999").warnings[0]


def test_a_placeholder_is_no_sex_or_group(read):
    data = read("ch,sex,pack\n11,F,a\n11,m,a\n10,Unk,loner\n10,F?,unknown\n01,juv,b\n")
    assert data.covariates["sex"].tolist() == ["female", "male", None, None, None]
    assert data.groups == ("a", "a", None, None, "b")
    assert ["'juv'" in warning for warning in data.warnings] == [True]


@pytest.mark.parametrize("mark", ["unbanded", "not ringed", "unknown male", "unringed 2", "single"])
def test_a_placeholder_is_no_mate(read, mark):
    data = read(f"id,year,mate\nF,1,M\nM,1,F\nF,2,{mark}\nG,2,{mark}\n")
    assert data.partners.tolist() == [[2, -1], [-1, -1], [0, -1]]


def test_a_mate_that_is_not_in_the_file_has_a_remedy(read, refusal):
    text = "id,year,mate\nF,1,M\nM,1,F\nF,2,UB\n"
    assert "--no-animal UB" in refusal(text)
    data = read(text, no_animal="UB")
    assert (data.partners.tolist(), data.warnings) == ([[1, -1], [0, -1]], ())


@pytest.mark.parametrize(
    "text",
    [
        "id,year,mate\nF,1,M\nF,1,N\nM,1,F\nN,1,\nP,1,\nF,2,\n",
        "id,year,mate\nF,1,M & N\nM,1,F\nN,1,F\nP,1,\nF,2,\n",
        "id,ch,mate\nF,11,M/N\nM,10,F\nN,10,F\nP,10,\n",
    ],
)
def test_two_mates_at_once_are_one_cluster(read, tmp_path, text):
    data = read(text)
    assert (data.partners == -1).all()
    assert units_of(data).tolist() == [0, 0, 0, 1]
    assert units_of(data.subset([3, 2, 0])).tolist() == [0, 1, 1]
    again = cjs.read_histories(cjs.write_histories(data, tmp_path / "b.csv"))
    assert again.shared_partners.tolist() == [[0, 1, 0], [0, 2, 0]]


def test_ordinary_files_that_lack_a_header_or_have_comments(read, texts):
    for text in ("1101 F\n1010 M\n", "a,1101,female\nb,1010,male\n", "1 1 0 1 F\n1 0 1 0 M\n"):
        data = read(text, **({"occasions": 4} if "1 1" in text else {}))
        assert (texts(data), data.stratum.tolist()) == (["1101", "1010"], ["female", "male"])
    for text in (
        "/* a title\nover two lines */\nH: S:\n11 2 /* both */\n10 3\n",
        "ch,freq\n/* north */\n11,2\n10,3\n",
    ):
        assert read(text).counts.tolist() == [2, 3]


def test_joint_live_and_dead_data(read, refusal, texts):
    text = "101000 20;\n100100 5;\n001010 9;\n001001 4;\n"
    assert "joint live and dead" in refusal(text, "a.inp")
    assert texts(read(text, "a.inp", kind="live", ldld=True)) == ["110", "100", "011", "010"]
    assert not read(text, "a.inp", kind="live").warnings
    assert not read(f"{text}010100 1;", "a.inp").warnings


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.inp", "nest survival group=1;\n1 10 10 0 1;\n"),
        ("a.inp", "/* 1 */ 3 14 14 0 1 2.5;\n/* 2 */ 5 9 13 1 1 3.1;\n"),
        ("a.csv", "Nest,FirstFound,LastPresent,LastChecked,Fate\nn1,1,9,12,1\n"),
    ],
)
def test_nest_survival_is_named(refusal, name, text):
    assert "nest survival" in refusal(text, name)


@pytest.mark.parametrize(
    ("text", "name", "remedy"),
    [
        ("id,y1,y2,y3\nA,1,,0\nB,0,1,1\n", "a.csv", "Write a dot"),
        ("id,y1,y2,extra\nA,1,0,1\nB,0,1,0\n", "a.csv", "--occasions NAME"),
        ("id,y1,y2,y5\nA,1,0,1\n", "a.csv", "--intervals"),
        ("id,year\nA,2001\nA,2003\n", "a.csv", "--fix 'p[time=2002] = 0'"),
        ("id,date\nA,2001-05-01\nA,2001-05-03\nA,2001-06-01\n", "a.csv", "--occasion-length"),
        ("11 1;\n10 2", "a.inp", "the file is whole"),
        ("year,ringed,1,2\n1,50,4,2\n2,40,,3\n", "a.csv", "--kind recovery confirms"),
    ],
)
def test_a_guess_is_a_warning(read, text, name, remedy):
    with pytest.warns(ScrgroupWarning) as caught:
        data = read(text, name)
    assert [str(warning.message) for warning in caught] == list(data.warnings)
    assert [remedy in warning for warning in data.warnings] == [True]


def test_occasion_covariates_without_labels(read, tmp_path):
    options = {"occasions": "2001:2003", "occasion_covariates": "rain.csv"}
    (tmp_path / "rain.csv").write_text("Jahr,rain\n2003,7\n2001,5\n2002,6\n")
    data = read("ch\n111\n", **options)
    assert data.occasion_covariates["rain"].tolist() == [5, 6, 7]
    assert [use.role for use in data.columns] == ["history", "occasion", "covariate of occasions"]
    (tmp_path / "rain.csv").write_text("effort\n5\n6\n")
    assert "occasions 2 to 3" in read("ch\n111\n", **options).warnings[0]


@pytest.mark.parametrize(
    ("text", "name", "options", "roles"),
    [
        (
            "id,y1,y2,w,x\nA,1,1,2,3\n",
            "a.csv",
            {"covariates": "w"},
            "animal occasion occasion covariate unused",
        ),
        (
            "id,year,w\nA,1,2\nA,2,3\n",
            "a.csv",
            {"columns": {"unused": "w"}},
            "animal occasion unused",
        ),
        (
            "/* a */ 11 1 0 2.5;\n/* b */ 10 0 1 3.5;",
            "a.inp",
            {},
            "history frequency frequency covariate animal",
        ),
        ("H: S: RC: COV:w\n11 2 0 1\n", "a.txt", {}, "history frequency lost covariate"),
        (
            "year,released,2,3,by\n1,9,3,1,x\n2,8,,2,y\n",
            "a.csv",
            {},
            "occasion releases encounters encounters unused",
        ),
        ("id,entry,exit,dead,w\nA,1,3,1,5\n", "a.csv", {}, "animal entry exit dead covariate"),
    ],
)
def test_every_column_has_a_role(read, text, name, options, roles):
    assert [use.role for use in read(text, name, **options).columns] == roles.split()


def test_every_result_carries_the_warnings_of_its_data():
    def doubted(name):
        data = scrgroup.load_scenario(name).simulate(seed=1)
        return replace(data, warnings=("A doubt.",))

    pairs, flocks = doubted("pairs-coverage"), doubted("group-fates-test")
    results = [
        cjs.fit(pairs),
        cjs.compare(pairs, ["phi ~ 1", "phi ~ sex"]).best,
        cjs.goodness_of_fit(pairs, permutations=99),
        cjs.fit_pairs(pairs, bootstrap=0),
        cjs.fit_groups(flocks, method="likelihood", time_effects="none"),
    ]
    assert [result.warnings.count("A doubt.") for result in results] == [1] * 5


def test_the_check_command(cli):
    Path("a.csv").write_text(
        "id,year,fate,$x^$\n$a,2001,alive,1\n$a,2002,alive,2\n$a,2003,shot,2\n"
    )
    outcome = cli("cjs", "check", "a.csv", "--out", "checked")
    assert outcome.code == 0
    assert ("covariate" in outcome.out, outcome.err.count("no recapture")) == (True, 1)
    assert {"occasions.png", "histories.png"} <= {file.name for file in Path("checked").iterdir()}
    Path("b.csv").write_text("id,ch,fate\nA,11,2\n")
    refused = cli("cjs", "check", "b.csv")
    assert (refused.code, "history" in refused.err) == (2, True)


def test_the_figure_counts_what_the_histories_hold():
    data = cjs.Histories(seen=[[1, 1, 0], [0, 1, 1]], counts=[3, 2], lost=[False, True])
    bars = data.figures()["occasions"].axes[0].containers
    assert {bar.get_label(): bar.datavalues.tolist() for bar in bars} == {
        "first caught": [3, 2, 0],
        "recaught": [0, 3, 0],
        "caught and not released": [0, 0, 2],
    }


def saved_ways(random):
    """One study of live recaptures, and its text in each way of saving it."""
    size, count = random.integers(3, 8), random.integers(12, 30)
    seen = random.random((count, size)) < 0.5
    seen[np.arange(count), np.arange(count) % size] = True
    sexes, first = random.choice(["F", "M"], count), random.integers(1990, 2020)
    animals = [(f"b{n}", sexes[n], [str(int(x)) for x in row]) for n, row in enumerate(seen)]
    events = [(*animals[n][:2], at) for n, at in random.permutation(np.argwhere(seen)).tolist()]
    years, months = range(first, first + size), [(9 + at) % 12 + 1 for at in range(size)]
    dates = [f"{first + (month < 10)}-{month:02}-15" for month in months]

    def wide(header, form):
        rows = (
            form.format(x, sex, "".join(ch), ",".join(ch), ch.count("1")) for x, sex, ch in animals
        )
        return [header, *rows]

    def long(header, form, *extra):
        rows = (
            form.format(x, sex, years[at], dates[at], months[at], random.integers(1, 4))
            for x, sex, at in events
        )
        return [header, *rows, *extra]

    spread, carcass = ",".join(map(str, years)), f"b0,{sexes[0]},{first + size + 2},found dead"
    return (
        seen,
        sexes,
        [
            wide("id,sex,ch", "{0},{1},{2}"),
            wide(f"Ring,Gender,n,{spread}", "{0},{1},{4},{3}"),
            wide("/* birds */", "{0} {2} {1}"),
            wide("id H: $COV:sex", "{0} {2} {1} /* checked */"),
            ["/* scrgroup strata: sex */ /* scrgroup levels of sex: female, male */"]
            + [f"/* {x} */ {''.join(ch)} {'1 0' if s == 'F' else '0 1'};" for x, s, ch in animals],
            long("id;sex;year", "{0};{1};{2}", f"unringed;F;{first}", f"unringed;M;{first + 1}"),
            long("id,sex,year,occasion", "{0},{1},{2},{5}"),
            long("id,sex,date,month", "{0},{1},{3},{4}"),
            long("id,sex,month", "{0},{1},{4}"),
            long("id,sex,year,state", "{0},{1},{2},alive", carcass),
            long("id,sex,Fecha,time", "{0},{1},{2}-06-01,0{5}:30"),
        ],
    )


def test_a_study_saved_in_any_way_is_the_same_or_is_refused(read):
    refused = 0
    for seed in range(25):
        seen, sexes, ways = saved_ways(np.random.default_rng(seed))
        for way, lines in enumerate(ways):
            try:
                data = read("\n".join(lines))
            except scrgroup.InputError as error:
                assert "--occasions 10,11,12,1" in str(error), (seed, way)  # noqa: PT017
                refused += 1
                continue
            assert data.animals == tuple(f"b{n}" for n in range(len(seen))), (seed, way)
            assert np.array_equal(data.seen, seen), (seed, way)
            assert [sex[0].upper() for sex in data.stratum] == sexes.tolist(), (seed, way)
            assert (data.size, data.lost.any()) == (len(seen), False), (seed, way)
    assert refused <= 25
