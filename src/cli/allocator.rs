//! Asks glibc to keep freed arrays for the next slice. It would hand them back, and each page would be cleared again.

/// What is kept counts as used, so this is not for a job under a memory limit that was given.
pub(super) fn keep_freed_arrays() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    for (parameter, bytes) in
        [(libc::M_MMAP_THRESHOLD, 32 << 20), (libc::M_TRIM_THRESHOLD, 256 << 20), (libc::M_TOP_PAD, 64 << 20)]
    {
        // SAFETY: `mallopt` takes no pointer, and the job's threads have not started.
        #[allow(unsafe_code)]
        unsafe {
            libc::mallopt(parameter, bytes)
        };
    }
}
