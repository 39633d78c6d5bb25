//! Units of length, as files and people spell them.

/// The symbol, and the length in metres.
pub(crate) fn length_unit(name: &str) -> Option<(&'static str, f64)> {
    Some(match name.to_lowercase().replace("meter", "metre").trim_end_matches('s') {
        "m" | "metre" => ("m", 1.0),
        "cm" | "centimetre" => ("cm", 1e-2),
        "mm" | "millimetre" => ("mm", 1e-3),
        "um" | "\u{b5}m" | "\u{3bc}m" | "micron" | "micrometre" => ("um", 1e-6),
        "nm" | "nanometre" => ("nm", 1e-9),
        "å" | "angstrom" => ("angstrom", 1e-10),
        _ => return None,
    })
}
