use super::*;
use crate::io::read_angles;

fn read(text: impl AsRef<[u8]>) -> Result<Vec<f64>> {
    with_file("angles.txt", text, read_angles)
}

#[test]
fn every_spelling_gives_the_same_angles() {
    for text in [
        "-1\n60.5\n120.25",
        "\u{feff}-1\r\n60.5\r\n120.25\r\n",
        "-1\r60.5\r120.25\r",
        "Scan 12, second try\n\n# degrees\n-1\n\n60.5 # again\n% done\n1.2025e2\n",
        "-1 60.5\t120.25",
        "[-1, 60.5, 120.25]",
        "-1,60.5,120.25,",
        "-1\n60,5\n120,25",
        "-1,0\n60,5\n120,25",
        "-1;60,5;120,25",
        "0,-1\n1,60.5\n2,120.25",
        "1;-1\n2;60,5\n3;120,25\n;\n",
        "0,-1\n1,\"60,5\"\n2,\"120,25\"",
        "Proj Angle(deg)\n1: -1\n2: 60.5\n3: 120.25",
        "theta,exposure\n-1,5\n60.5,5\n120.25,5",
        "Projections\tAngle step\r\n3\t1\r\nProjection\tAngle(deg)\tTime(s)\r\n1\t-1\t0\r\n2\t60,5\t1\r\n3\t120,25\t2\r\n",
        "file,theta,exposure\na.tif,-1,5\nb.tif,60.5,5\nc.tif,120.25,5",
        "file,theta\n\"a,b,c.tif\",-1\n\"d.tif\",\"60,5\"\ne.tif, \"120.25\"",
        "theta,exposure,\n-1,5,\n60.5,5,\n120.25,5,",
        "theta,exposure\ndeg,s\n-1,5\n60.5,5\n120.25,5",
        "a.tif -1\nb.tif 60.5\nc.tif 120.25",
        "Angle (deg)\n-1\n60.5\n120.25",
        "\u{2212}1°\n60.5°\n+120.25°",
    ] {
        assert_eq!(read(text).unwrap(), [-1.0, 60.5, 120.25], "{text:?}");
    }
    let utf16: Vec<u8> = "\u{feff}0\r\n1.5".encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(read(utf16).unwrap(), [0.0, 1.5]);
    assert_eq!(read(b"0\xb0\n1.5\xb0").unwrap(), [0.0, 1.5]);
    assert_eq!(read_angles(&fixture("angles.npy")).unwrap(), [0.0, 60.5, 120.25]);
}

#[test]
fn a_header_or_even_decimals_settle_what_a_comma_means() {
    assert_eq!(read("index,angle\n0,0\n1,5\n2,10").unwrap(), [0.0, 5.0, 10.0]);
    assert_eq!(read("0,5\n1,5\n2,5").unwrap(), [0.5, 1.5, 2.5]);
}

#[test]
fn doubtful_lists_are_refused_with_the_line() {
    for (text, phrase) in [
        ("0\n\nNaN\n2", "line 3: `NaN`"),
        ("nan\n1", "line 1: `nan`"),
        ("0.5x\n1", "line 1: `0.5x`"),
        ("0\n1\nend", "line 3: `end`"),
        ("0,0\n1,5\n2,10", "line 1: `0,0` may be one number or two"),
        ("0.5\n1,5", "line 2 has 2 numbers"),
        ("0 0.1\n1 0.1\n2 0.1", "line 1 has 2 columns"),
        ("index,angle\n0,\n1,", "line 2 has nothing in the column of angles"),
        ("only a title", "no line starts with a number"),
    ] {
        assert_refused(read(text), &["angles.txt", phrase]);
    }
    assert_refused(read_angles(&fixture("u16.npy")), &["[3, 18, 20]"]);
    assert_refused(read_angles(&fixture("image.tif")), &["neither text nor NPY"]);
}

#[test]
fn a_byte_that_is_not_utf8_never_changes_a_number() {
    assert_eq!(read(b"x (\xb5m);angle (\xb0)\n7;0 \xb0\n7;1,5\xb0").unwrap(), [0.0, 1.5]);
    // The dash and the no-break space of Windows-1252.
    assert_refused(read(b"\x9660\n0\n60"), &["line 1", "60` is not a finite number"]);
    assert_refused(read(b"0\n1\xa060"), &["line 2", "60` is not a finite number"]);
}
