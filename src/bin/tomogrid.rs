//! The `tomogrid` command.

fn main() -> std::process::ExitCode {
    // Without a desktop, Mesa's layer that picks a display's GPU only prints errors.
    if cfg!(target_os = "linux") && std::env::var_os("XDG_RUNTIME_DIR").is_none() {
        // SAFETY: no other thread exists yet that could read the environment.
        #[allow(unsafe_code)]
        unsafe {
            std::env::set_var("NODEVICE_SELECT", "1");
        }
    }
    tomogrid::run_command_line(std::env::args_os()).into()
}
