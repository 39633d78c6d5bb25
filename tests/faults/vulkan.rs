//! Stands in for Vulkan's loader, and passes every call on to it until a fault is due. `tests/cli/faults.rs` uses it.
//!
//! `REAL_LOADER` is the loader's path. `FAULT` names a call, which goes wrong from its `FAULT_FROM`th time on, or only
//! that once if `FAULT_ONCE` is set.

#![cfg(target_os = "linux")]
#![allow(unsafe_code)]

use std::ffi::{CStr, CString, c_char};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

const OUT_OF_DEVICE_MEMORY: i32 = -2;
const DEVICE_LOST: i32 = -4;

/// A handle, a pointer or a function.
type Word = usize;

fn setting(name: &str) -> String {
    std::env::var(name).unwrap_or_default()
}

fn is_due(call: &str) -> bool {
    static FAULT: LazyLock<(String, usize)> =
        LazyLock::new(|| (setting("FAULT"), setting("FAULT_FROM").parse().unwrap_or(0)));
    static CALLS: AtomicUsize = AtomicUsize::new(1);
    let is_hit = |time: usize| time == FAULT.1 || (time > FAULT.1 && setting("FAULT_ONCE").is_empty());
    call == FAULT.0 && is_hit(CALLS.fetch_add(1, Relaxed))
}

/// Defines each call with `$real` as the loader's own, and `intercepted`, which hands them out.
macro_rules! intercept {
    ($(fn $name:ident($($argument:ident: $type:ty),*) $(-> $result:ty)? = |$real:ident| $body:expr;)*) => {
        fn intercepted(name: *const c_char, found: Word) -> Word {
            // SAFETY: Vulkan's callers pass names that end with a zero.
            let name = unsafe { CStr::from_ptr(name) }.to_string_lossy();
            $(if found != 0 && name.trim_end_matches("KHR") == stringify!($name) {
                static REAL: AtomicUsize = AtomicUsize::new(0);
                extern "C" fn call($($argument: $type),*) $(-> $result)? {
                    // SAFETY: it was stored below, and Vulkan gives a function of this name this signature.
                    let real = unsafe { std::mem::transmute::<Word, extern "C" fn($($type),*) $(-> $result)?>(REAL.load(Relaxed)) };
                    let $real = || real($($argument),*);
                    $body
                }
                REAL.store(found, Relaxed);
                return call as *const () as Word;
            })*
            found
        }
    };
}

intercept! {
    fn vkGetDeviceProcAddr(device: Word, name: *const c_char) -> Word = |real| intercepted(name, real());
    fn vkCmdDispatch(commands: Word, x: u32, y: u32, z: u32) = |real| if !is_due("dispatch") { real() };
    fn vkQueueSubmit(queue: Word, count: u32, work: Word, fence: Word) -> i32 =
        |real| if is_due("submit") { DEVICE_LOST } else { real() };
    // The work is finished first, as a software driver would otherwise go on using memory that is freed.
    fn vkWaitSemaphores(device: Word, which: Word, timeout: u64) -> i32 =
        |real| Some(real()).filter(|_| !is_due("wait")).unwrap_or(DEVICE_LOST);
    fn vkAllocateMemory(device: Word, request: Word, allocator: Word, memory: Word) -> i32 =
        |real| if is_due("allocate") { OUT_OF_DEVICE_MEMORY } else { real() };
}

#[unsafe(export_name = "vkGetInstanceProcAddr")]
extern "C" fn look_up(instance: Word, name: *const c_char) -> Word {
    static REAL: LazyLock<extern "C" fn(Word, *const c_char) -> Word> = LazyLock::new(|| {
        let path = CString::new(setting("REAL_LOADER")).unwrap();
        // SAFETY: both strings end with a zero, and every loader has this function with this signature.
        unsafe {
            let found = libc::dlsym(libc::dlopen(path.as_ptr(), libc::RTLD_NOW), c"vkGetInstanceProcAddr".as_ptr());
            assert!(!found.is_null(), "REAL_LOADER is not Vulkan's loader");
            std::mem::transmute::<*mut libc::c_void, extern "C" fn(Word, *const c_char) -> Word>(found)
        }
    });
    intercepted(name, REAL(instance, name))
}
