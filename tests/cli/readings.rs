//! Angles, offset axes and extreme scales.
