//! A beam that is uneven, drifts or is lost.
