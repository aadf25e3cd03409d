// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Ten tasks on one thread share a pool of two blocks, and wait for them in tokio's event loop.

use std::error::Error;
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::time::Duration;

use rtpart::{Block, Partition, Status};
use tokio::io::{unix::AsyncFd, Interest};

type Result<T> = std::result::Result<T, Box<dyn Error + Send + Sync>>;

struct Pool {
    partition: Partition,
    events: AsyncFd<OwnedFd>,
}

impl Pool {
    /// It may be cancelled at any point, since waiting takes no block.
    async fn get(&self) -> Result<Block<'_>> {
        loop {
            let mut readiness = self.events.readable().await?;
            match self.partition.get() {
                Err(error) if error == Status::NoMoreMemory => readiness.clear_ready(),
                outcome => return Ok(outcome?),
            }
        }
    }
}

async fn work(pool: Arc<Pool>, number: u8) -> Result<()> {
    let mut block = pool.get().await?;
    block.fill(number);
    tokio::time::sleep(Duration::from_millis(10)).await;
    println!("task {number} still reads {}", block[0]);
    Ok(())
}

async fn run() -> Result<()> {
    let builder = Partition::builder("async-pool")
        .contiguous(2 * 4096)
        .block_size(4096);
    let partition = builder.direct(true).reclaim(true).open_or_create()?;
    let source = partition.poll_fd()?;
    // SAFETY: An `OwnedFd` stays open, and the same file, until it is dropped.
    let events = unsafe { AsyncFd::register_with_interest(source, Interest::READABLE) }?;
    let pool = Arc::new(Pool { partition, events });

    let tasks: Vec<_> = (1..=10)
        .map(|number| tokio::spawn(work(pool.clone(), number)))
        .collect();
    for task in tasks {
        task.await??;
    }
    Ok(pool.partition.delete()?)
}

fn main() -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    runtime.block_on(run())
}
