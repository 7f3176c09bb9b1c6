import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_allclose

from napari_deblur import DeblurError, io
from napari_deblur.io.text_kernel import parse_kernel

KERNEL = [[1, 2, 0.5], [2.25, 4, 3]]


@pytest.mark.parametrize(
    "text",
    [
        "1,2,0.5\n2.25,4,3",
        "1, 2, .5,\r\n2.25, 4, 3,\r\n",
        "1\t2\t0.5\r2.25\t4\t3",
        "  1    2  5e-1\n  2.25\t4   3  \n\n",
        "1;2;0,5\n2,25;4;3",
        "1; 2; 0,5;\n2,25; 4; 3;",
        "1\t2\t0,5\n2,25\t4\t3",
        "1 2 0,5\n2,25 4 3",
        '1,2,"0,5"\n"2,25",4,3',
        '"1";"2";"0.5"\n"2.25";"4";"3"',
        "sep=;\nBlur kernel, 2 x 3 [a.u.];;\n;;\n1;2;0,5\n;;\n2,25;4;3\n;;",
        "Kernel 2024\n1 2 0.5\n2.25 4 3\nend of table",
        "# made by hand\n1 2 1/2  # top\n% bottom\n9/4 400% 3",
        ",,,,\n,1,2,0.5,\n,2.25,4,3,",
        "x1,x2,x3\n1,2,0.5\n2.25,4,3",
        ",0,1,2\n0,1.0,2.0,0.5\n1,2.25,4.0,3.0",
        '"","V1","V2","V3"\n"1",1,2,0.5\n"2",2.25,4,3',
        "row,a,b,c\ntop,1,2,0.5\nbottom,2.25,4,3",
        "| 1 | 2 | 0.5 |\n| 2.25 | 4 | 3 |",
        "[1 2 0.5; 2.25 4 3]",
        "1 2 0.5; 2.25 4 3",
        "1,2,0.5;2.25,4,3",
        "PSF\nh = [1, 2, 0.5\n     2.25, 4, 3] / 16;",
        "[1 2 0,5; 2,25 4 3]",
        "np.array([[1, 2, 0.5], [2.25, 4, 3]])",
        "[[1.   2.\n  0.5 ]\n [2.25 4.\n  3.  ]]",
        "[\n  [\n 1,\n 2,\n 0.5\n ],\n [2.25,4,3]\n]",
        "```\n\uff11 2 0.5\n2.25 4 3\n```",
        "{{1, 2, 0.5}, {2.25, 4, 3}}",
    ],
)
def test_each_form_gives_the_same_kernel(text):
    assert parse_kernel(text).tolist() == KERNEL


@pytest.mark.parametrize(
    ("text", "kernel"),
    [
        ("0,25;0,5;0,25", [[0.25, 0.5, 0.25]]),
        ("1\n2\n1", [[1], [2], [1]]),
        ("1,2\n3,4", [[1, 2], [3, 4]]),
        ("0,1,0\n1,4,1", [[0, 1, 0], [1, 4, 1]]),
        ("−1 3 −1", [[-1, 3, -1]]),
        ("1\t1\u202f200\t1", [[1, 1200, 1]]),
        ("1.125 2 1.125", [[1.125, 2, 1.125]]),
        ("1,125;0,250", [[1.125, 0.25]]),
        ("1.024,5;2,5", [[1024.5, 2.5]]),
        ('"1,024.5",2', [[1024.5, 2]]),
    ],
)
def test_forms_that_are_nearly_ambiguous(text, kernel):
    assert parse_kernel(text).tolist() == kernel


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Title\n1 2 1\n\n2 4\n1 2 1", "line 4 has 2 values, but line 2 has 3"),
        ("[1 2 1;\n2 4;\n1 2 1]", "line 2 has 2 values"),
        ("1,2,1\n2,,2", "line 2 has an empty cell"),
        ("1 2 l\n2 4 2", "'l' on line 1"),
        ("about 1,2,1\n2,4,2", "'about 1' on line 1"),
        ("1\t1 200\t1", "'1 200' on line 1"),
        ("1 2 1\n2 NaN 2", "'NaN' on line 2"),
        ("1 2 1\n2 4 2\nNaN NaN NaN", "line 3"),
        ("NaN NaN NaN\n1 2 1", "line 1"),
        ("1;2\n#DIV/0!;3", "line 2"),
        ("1 1e999", "line 1"),
        ("1 1/0", "line 1"),
        ("0,25\n0,5\n0,25", "line 1 may be separators or decimal marks"),
        ("0,25,0,5,0,25", "line 1 may be separators or decimal marks"),
        ("1,2;3,4", "line 1 may be one row"),
        ("512;1,024;512", "'1,024' on line 1 may be a decimal"),
        ("512;1.024;512", "'1.024' on line 1 may be a decimal"),
        ("0.5;1\n0,5;1", "line 2 mixes"),
        ("0,1,2\n0.25,0.5,0.25", "line 1 may number the columns"),
        ("1 1\n1 1\n\n2 2\n2 2\n\n1 1\n1 1", "line 4 starts another block"),
        ("[[[1, 2]], [[3, 4]]]", "three axes"),
        ("just words", "no rows of numbers"),
    ],
)
def test_what_is_ragged_or_ambiguous_is_refused_by_line(text, cause):
    with pytest.raises(DeblurError, match=cause):
        parse_kernel(text)


@settings(max_examples=100)
@given(
    kernel=arrays(float, array_shapes(min_dims=2, max_dims=2, min_side=2), elements=st.floats(0.001, 5000)),
    form=st.sampled_from([(",", "."), (", ", "."), ("\t", "."), (" ", "."), (";", "."), (";", ","), ("\t", ",")]),
    digits=st.sampled_from([".6f", ".8e"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from([[], ["Réponse, pas 0,1 µm"], ["PSF", ""]]),
)
def test_any_saved_table_reads_back(tmp_path_factory, kernel, form, digits, encoding, newline, title):
    separator, mark = form
    rows = [separator.join(f"{value:{digits}}".replace(".", mark) for value in row) for row in kernel]
    path = tmp_path_factory.getbasetemp() / "kernel.CSV"
    path.write_bytes(newline.join(title + rows).encode(encoding))
    assert_allclose(io.read_psf(path), kernel / kernel.sum(), rtol=2e-3)


@settings(max_examples=300)
@given(st.text('0123456789 ,;.\t\n[]"|-e/%#x', max_size=25))
def test_any_text_gives_a_finite_table_or_a_refusal(text):
    with contextlib.suppress(DeblurError):
        kernel = parse_kernel(text)
        assert kernel.ndim == 2
        assert np.isfinite(kernel).all()
