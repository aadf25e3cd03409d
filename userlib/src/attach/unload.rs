// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What a plug-in that contains this library gives back when it is unloaded.

use std::ffi::{c_void, CStr};

use super::slot::Slot;
use super::state::{epoch, STATE};
use super::table::let_go_of_dead;
use crate::{backend, xsr};

#[cfg(target_pointer_width = "64")]
type ElfHeader = libc::Elf64_Ehdr;
#[cfg(target_pointer_width = "32")]
type ElfHeader = libc::Elf32_Ehdr;

extern "C" {
    /// The linker's name for the start of the object that this code is in.
    static __ehdr_start: ElfHeader;
}

/// The exported function in which `address` lies.
fn function_at(address: *const c_void) -> Option<&'static CStr> {
    // SAFETY: Zeros are a `Dl_info`, and any address will do. The name is in a running object.
    unsafe {
        let mut found: libc::Dl_info = std::mem::zeroed();
        (libc::dladdr(address, &mut found) != 0 && !found.dli_sname.is_null())
            .then(|| CStr::from_ptr(found.dli_sname))
    }
}

/// Such a copy is never unloaded, and a static program can no longer unwind by this time.
fn is_in_main_program() -> bool {
    // SAFETY: An object's header is mapped and constant, and `getauxval` takes any key.
    let (offset, of_program) = unsafe { (__ehdr_start.e_phoff, libc::getauxval(libc::AT_PHDR)) };
    (&raw const __ehdr_start).addr() + offset as usize == of_program as usize
}

/// Destructors also run at exit, beside threads that go on using their blocks. Only the stack
/// tells the two apart.
fn is_inside_dlclose() -> bool {
    // `dlclose` is some nine frames above a destructor.
    let mut frames = [std::ptr::null_mut(); 16];
    // SAFETY: It fills at most that many.
    let depth = unsafe { libc::backtrace(frames.as_mut_ptr(), frames.len() as i32) };
    let callers = frames.iter().take(depth as usize);
    let mut callers = callers.filter_map(|frame| function_at(frame.wrapping_byte_sub(1)));
    callers.find(|&name| name == c"dlclose" || name == c"exit") == Some(c"dlclose")
}

extern "C" fn at_unload() {
    if is_in_main_program() || !is_inside_dlclose() {
        return;
    }
    xsr::step_aside();
    let_go_of_dead();
    // Blocks and areas may have been passed to the rest of the program, and stay the process's.
    let has_areas = backend::has_areas();
    // SAFETY: The library's code is about to go, so no thread is in it or will enter it.
    unsafe {
        let holds_none = Slot::unmap_all(epoch());
        backend::close(has_areas || !holds_none);
        STATE.unmap();
    }
}

/// With a low number it runs after the plug-in's own destructors, which may still use the library.
#[used]
#[link_section = ".fini_array.00100"]
static AT_UNLOAD: extern "C" fn() = at_unload;
