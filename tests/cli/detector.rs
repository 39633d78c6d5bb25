//! Zingers, saturation, bad fields and unlit rows.
