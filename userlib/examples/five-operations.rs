// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The five operations of the ORKID draft, and two mistakes that they refuse.

use std::error::Error;
use std::process::ExitCode;
use std::ptr;

use rtpart::{
    partition_create, partition_delete, partition_get_blk, partition_ident, partition_ret_blk,
    NodeId, Options, Status,
};

fn expect_refusal(what: &str, outcome: rtpart::Result<()>, status: Status) -> Result<(), String> {
    match outcome {
        Err(error) if error == status => {
            println!("{what} is refused: {error}");
            Ok(())
        }
        other => Err(format!("{what} gave {other:?}, not {status}")),
    }
}

fn run() -> Result<(), Box<dyn Error>> {
    // SAFETY: The library provides the memory.
    let created = unsafe {
        partition_create(
            "messages",
            ptr::null_mut(),
            1 << 16,
            256,
            Options::CONTIGUOUS,
        )?
    };
    println!("created partition {created}");

    // Any process can do this part.
    let (id, block_size) = partition_ident("messages", NodeId::LOCAL_NODE)?;
    let block = partition_get_blk(id)?.as_ptr();
    // SAFETY: The block has `block_size` bytes, and is this thread's until it is returned.
    unsafe { block.write_bytes(0xa5, block_size) };
    println!("found partition {id} by name, and got {block_size} bytes at {block:p}");

    // SAFETY: The delete is not forced.
    let delete = || unsafe { partition_delete(id, Options::empty()) };
    // SAFETY: No `Block` owns the block.
    let give_back = || unsafe { partition_ret_blk(id, block) };

    expect_refusal("a delete in use", delete(), Status::PartitionInUse)?;
    give_back()?;
    expect_refusal("a second return", give_back(), Status::InvalidBlock)?;
    delete()?;
    println!("deleted partition {id}");
    Ok(())
}

fn main() -> ExitCode {
    if let Err(error) = run() {
        eprintln!("five-operations: {error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}
