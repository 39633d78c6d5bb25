//! Stripes and faulty columns.
