// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What a plug-in that contains this library gives back when it is unloaded.

use std::ffi::{c_int, c_void, CStr};

use rtpart_uapi::ioctl;

use super::device;
use super::record::Record;
use super::state::{epoch, STATE};
use super::table::let_go_of_dead;
use crate::xsr;

/// `dlclose` is some nine frames above a destructor.
const MOST_FRAMES: u32 = 16;

#[cfg(target_pointer_width = "64")]
type ElfHeader = libc::Elf64_Ehdr;
#[cfg(target_pointer_width = "32")]
type ElfHeader = libc::Elf32_Ehdr;

extern "C" {
    /// The linker's name for the start of the object that this code is in.
    static __ehdr_start: ElfHeader;
    fn _Unwind_Backtrace(
        visit: extern "C" fn(*mut c_void, &mut Search) -> c_int,
        search: &mut Search,
    ) -> c_int;
    fn _Unwind_GetIP(frame: *mut c_void) -> *const c_void;
}

#[repr(C)]
struct Search {
    frames: u32,
    has_found: bool,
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
    extern "C" fn visit(frame: *mut c_void, search: &mut Search) -> c_int {
        // SAFETY: The unwinder gave the frame.
        let function = function_at(unsafe { _Unwind_GetIP(frame) }.wrapping_byte_sub(1));
        search.frames += 1;
        search.has_found = function == Some(c"dlclose");
        (search.has_found || function == Some(c"exit") || search.frames == MOST_FRAMES).into()
    }
    let mut search = Search {
        frames: 0,
        has_found: false,
    };
    // SAFETY: It only reads this thread's stack.
    unsafe { _Unwind_Backtrace(visit, &mut search) };
    search.has_found
}

extern "C" fn at_unload() {
    if is_in_main_program() || !is_inside_dlclose() {
        return;
    }
    xsr::step_aside();
    let_go_of_dead();
    // Blocks and areas may have been passed to the rest of the program, and stay the process's.
    let has_areas =
        device::was_opened() && device::call(&mut ioctl::CountAreas { reserved: 0 }) != Ok(0);
    // SAFETY: The library's code is about to go, so no thread is in it or will enter it.
    unsafe {
        let holds_none = Record::unmap_all(epoch());
        device::close(has_areas || !holds_none);
        STATE.unmap();
    }
}

/// With a low number it runs after the plug-in's own destructors, which may still use the library.
#[used]
#[link_section = ".fini_array.00100"]
static AT_UNLOAD: extern "C" fn() = at_unload;
