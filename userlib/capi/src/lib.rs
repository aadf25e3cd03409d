// SPDX-License-Identifier: GPL-2.0 OR MIT

//! librtpart: the `rtpart` crate for C and C++. `include/rtpart.h` documents each function.
//!
//! A function checks its context, then its pointers, then calls the crate, and writes its outputs
//! last. None is meant to panic; if one did, `extern "C"` would abort rather than unwind into C.
//!
//! # Safety
//!
//! The caller of every `unsafe` function here promises what the header asks of it: that memory it
//! points to is its own to read or overwrite and stays mapped during the call, and that *trusted*
//! pointers are null or valid. This library makes no [`rtpart::Block`], which is all that the
//! crate's other conditions are about.

mod backend;
mod blocks;
mod create;
mod devices;
mod draft;
mod info;
mod node;
mod outcome;
mod owning;
mod pointer;
mod reader;
mod service;
mod stash;
mod versioned;
mod view;
mod wait;
