import gzip
import io

import pytest
from scipy.io import mmread

import refillmatch as rm
from support import public

BANNER = "%%MatrixMarket matrix coordinate "


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "graph.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return rm.read_graph(path, **options).to_scipy().toarray().tolist()

    return read


@pytest.mark.parametrize(
    "content",
    [
        "1 2\n2 1\n2 3\n",
        "0 1\n1 0\n1 2",
        "% note\r\n\r\n 1\t2\t0\r\n# more\r\n2  1 0.5\r\n2 3 x\r\n2 3\r\n",
        "1 2\r2 1\r2 3\r",
        'source,target\n1,2\n"2","1"\n,\n2.0,3.0\n',
        "1;2\n2;1\n2;3\n",
        "My graph\nsep=,\n,weight,Target,Source\n0,5,2,1\n1,5,1,2\n2,5,3,2\n",
        "user item\n1e0 2E+00 a,b\n2 1.0 c;d\n2 3\n",
        "1 2\n2 1\n2 3\n".encode("utf-8-sig"),
        "1 2\n2 1\n2 3\n".encode("utf-16"),
        "1 2\n2 1\n2 3\n".encode("utf-16-be"),
        "% café\n1 2\n2 1\n2 3\n".encode("cp1252"),
        gzip.compress(b"1 2\n2 1\n2 3\n", mtime=0),
        BANNER + "real general\n2 3 4\n1 2 1\n2 1 -1e-9\n2 3 2D0\n1 1 0.0\n",
        BANNER + "complex general\n2 3 4\n1 2 0 1\n2 1 1 0\n2 3 1 -1\n1 1 0 0\n",
    ],
)
def test_forms_of_one_graph(read, content):
    assert read(content) == [[0, 1, 0], [1, 0, 1]]


@pytest.mark.parametrize(
    "content", ['1,2\n"1,200",4', "1;2\n1 200;4", "1;2\n1,200;4", "1 2\n1,200 4", "1\t2\n1\u00a0200\t4"]
)
def test_thousands_marks(read, content):
    matrix = read(content)
    assert (len(matrix), matrix[-1]) == (1200, [0, 0, 0, 1])


def test_mirror_shape_and_base(read):
    symmetric = BANNER + "pattern symmetric\n2 2 1\n2 1\n"
    assert read(symmetric) == read("2 1", mirror=True) == [[0, 1], [1, 0]]
    assert read(symmetric, mirror=False) == read("2 1", shape=(2, 2)) == [[0, 0], [1, 0]]
    assert read("1 1", base=0) == [[0, 0], [0, 1]]
    assert read("% bip\n% 1 2 3\n1 1\n") == [[1, 0, 0], [0, 0, 0]]
    assert read(BANNER + "pattern general\n1 2 0\n") == [[0, 0]]


@pytest.mark.parametrize("rest", ["pattern symmetric\n2 1\n2 2\n", "integer symmetric\n2 1 7\n2 2 7\n"])
def test_a_banner_without_a_size_line_is_read_as_listed(read, rest):
    with pytest.warns(UserWarning, match="no size line"):
        assert read(BANNER + rest) == [[0, 0], [1, 1]]


@pytest.mark.parametrize(
    ("content", "text"),
    [
        (BANNER + "pattern general\n3 3 3\n1 1\n2 2\n", "line 2: 3 entries are declared.*truncated"),
        (BANNER + "real general\n3 3 3\n1 1 1\n", "line 2: 3 entries are declared.*truncated"),
        (BANNER + "real general\n3 3 2\n1 1 1\n2 2", "line 4: expected two ids and a number"),
        (BANNER + "pattern general\n3 3 1\n1 1\n2 2\n", "line 2: .*too many"),
        (BANNER + "pattern general\n3 3 1\n4 1\n", "line 3: '4 1' is outside"),
        (BANNER + "pattern general\n3 3 1\n0 1\n", "line 3: '0 1' is outside"),
        (BANNER + "pattern symmetric\n3 2 1\n1 1\n", "cannot be mirrored"),
        (BANNER + "pattern general\n1000000000 5 1\n1 1\n", "line 2: a side of 1,000,000,000"),
        (BANNER + "pattern general\n", "no edges"),
        (BANNER + "pattern", "line 1: the banner"),
        ("%%MatrixMarket matrix array real general\n1 1\n1\n", "line 1: only coordinate"),
        ("% graph\n% 3 5\n1 1\n2 2\n", "line 2: .*truncated"),
        ("1 2\n3", "line 2: .*truncated"),
        ("1 2\n\n-1 2\n3 4", "line 3: expected two ids"),
        ("1.5 2\n3 4", "line 1: expected two ids"),
        ("a 2\n3 4", "line 1: expected two ids"),
        ("1 2\n1 1000000000000\n", "line 2: .*above the limit"),
        ("1 2\n1 " + "9" * 30, "line 2: .*above the limit"),
        ("1 2000000000\n1 2\n", "line 1: a side of 2,000,000,000"),
        ("1,2\n#DIV/0!,2\n3,4", "line 2: expected two ids"),
        ("1;2\n1.200;4\n3;4", "line 2: expected two ids"),
        ("", "no edges"),
        ("1 2\n" * 9 + "3\0 4\n", "line 10: there is a NUL byte"),
        (gzip.compress(b"1 2\n" * 99, mtime=0)[:-9], "damaged or truncated"),
        pytest.param("1 2\n" + "1" * 2**25, "line 2: the line is longer", id="long line"),
    ],
)
def test_faults_name_file_line_and_cause(read, content, text):
    with pytest.raises(ValueError, match=f"graph.txt.*{text}"):
        read(content)


def test_a_gzip_bomb_is_refused(read):
    with pytest.raises(ValueError, match="holds more than"):
        read(gzip.compress(b"\n" * 2**24) * 1000)


@pytest.mark.filterwarnings("ignore:.*no size line")
@pytest.mark.parametrize(
    ("name", "size"),
    [
        ("socfb-Caltech36.txt", (769, 769, 16656)),
        ("socfb-Caltech36.mtx", (769, 769, 33312)),
        ("bio-CE-GN.txt", (2220, 2220, 53683)),
        ("econ-beause.txt", (507, 507, 44551)),
        ("out.unicodelang", (254, 614, 1255)),
        ("nist_ex1_more_freeformat.mtx", (5, 5, 8)),
    ],
)
def test_public_files(name, size, cli):
    instance = rm.read_graph(public(name))
    assert (instance.horizon, instance.n, instance.edges) == size
    if name.endswith(".mtx"):
        assert (instance.to_scipy().toarray() == (mmread(public(name)).toarray() != 0)).all()
    shown = cli("replay", public(name), "--ties", "first", "--json").json["policies"]
    assert shown["greedy"]["matched"] == rm.match(instance, ties="first").size


def graph(text, **options):
    """Each arrival's id with its nodes' ids."""
    instance = rm.read_graph(io.StringIO(text), **options)
    return [(name, [instance.labels[u] for u in instance.neighbors(i)]) for i, name in enumerate(instance.requests)]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("bo x\nal y\nbo y", {}),
        ("# people\nuser\titem\nbo\tx\nal\ty\nbo\ty", {}),
        ("who,what,stars\nbo,x,5\nal,y,1\nbo,y,2", {}),
        ("who,what\nbo,x\nal,y\nbo,y", {"header": True}),
        ("what;who\nx;bo\ny;al\ny;bo", {"columns": {"source": "who", "target": "what"}}),
        ("bo x {}\nal y {'a': 1, 'b': 2}\nbo y {}", {}),
    ],
)
def test_text_ids(text, options):
    assert graph(text, **options) == [("bo", ["x", "y"]), ("al", ["y"])]


def test_results_carry_the_files_own_ids():
    assert graph("1 7\n2 9") == graph("1 7\n2 9", ids="index") == [("1", [7]), ("2", [9])]
    assert graph(f"{10**20} 007\nx 7", ids="text") == [(str(10**20), ["007"]), ("x", ["7"])]
    assert graph("2 a\n1 New York".replace(" ", "\t", 2)) == [("1", ["New York"]), ("2", ["a"])]
    assert graph("a b\nb c", mirror=True) == [("a", ["b"]), ("b", ["a", "c"]), ("c", ["b"])]
    assert rm.read_graph(io.StringIO("0 1")).labels is None
    with pytest.warns(UserWarning, match="line 1: 'who what' was read as an edge.*--header"):
        assert len(graph("who,what\nbo,x")) == 2


def test_a_column_of_times():
    text = "source,target,when\n1,1,2026-03-02\n2,1,2026-03-01\n1,2,2026-03-02\n1,2,2026-03-03\n"
    assert graph(text, columns={"time": "when"}) == [("2", [1]), ("1", [1, 2]), ("1", [2])]
    instance = rm.read_graph(io.StringIO(text), columns={"time": 3}, initial=0, refills=rm.Periodic("daily"))
    assert (rm.match(instance).refills.tolist(), rm.optimum(instance).size) == ([2, 2], 2)
    with pytest.raises(ValueError, match="columns says that time is 'ts'"):
        graph(text, columns={"time": "ts"})
