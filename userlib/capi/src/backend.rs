// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Choosing the backend.

use rtpart::{Backend, Status};

use crate::outcome::{status_of, Code};

#[no_mangle]
extern "C" fn rtpart_set_backend(backend: u32) -> Code {
    let known = [Backend::Module, Backend::Process];
    let backend = known.into_iter().find(|&it| it as u32 == backend);
    status_of(|| rtpart::set_backend(backend.ok_or(Status::InvalidParameter)?))
}
