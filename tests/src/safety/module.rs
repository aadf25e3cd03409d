// SPDX-License-Identifier: GPL-2.0

//! Unloading the module.

use nix::errno::Errno;

/// Unloads the module, unless it is in use.
pub fn unload_module() -> nix::Result<()> {
    // SAFETY: The name is a C string.
    let answer = unsafe {
        libc::syscall(
            libc::SYS_delete_module,
            c"rtpart".as_ptr(),
            libc::O_NONBLOCK,
        )
    };
    Errno::result(answer).map(drop)
}

/// Waits until the module can be unloaded, and loads it again.
#[track_caller]
pub fn reload_module(parameters: &[&str]) {
    crate::wait_until("the module unloads", || unload_module().is_ok());
    let mut load = std::process::Command::new("load-rtpart");
    assert!(load
        .args(parameters)
        .status()
        .expect("load-rtpart")
        .success());
}
