// SPDX-License-Identifier: GPL-2.0

//! Threads that get and return blocks to order, one at a time, and count each call.

use std::sync::mpsc::{channel, Receiver, Sender};
use std::thread::{self, JoinHandle};

use anyhow::Result;
use rtpart::{ext, PartId};

use crate::best::{get, ret};
use crate::count::{count, undisturbed};

/// Small, since all memory is locked.
const STACK: usize = 128 << 10;

pub enum Order {
    /// Makes this many gets, which may fail.
    Get(usize),
    /// Returns the blocks at these addresses.
    Return(Vec<usize>),
}

pub struct Outcome {
    pub got: Vec<usize>,
    /// The instructions of the dearest call, unless something else ran meanwhile.
    pub dearest: Option<u32>,
}

fn carry_out(id: PartId, order: Order) -> Outcome {
    let (mut got, mut dearest) = (Vec::new(), 0);
    let clean = undisturbed(|| match order {
        Order::Get(times) => {
            for _ in 0..times {
                let (cost, block) = count(|| get(id));
                dearest = dearest.max(cost);
                got.extend(block);
            }
        }
        Order::Return(blocks) => {
            for block in blocks {
                dearest = dearest.max(count(|| ret(id, block)).0);
            }
        }
    });
    Outcome {
        got,
        dearest: clean.then_some(dearest),
    }
}

pub struct Hand {
    orders: Sender<Order>,
    outcomes: Receiver<Outcome>,
    thread: JoinHandle<()>,
}

impl Hand {
    /// Starts a thread, and waits until its first use of the partition is behind it.
    pub fn attach(id: PartId) -> Result<Self> {
        let ((orders, inbox), (outbox, outcomes)) = (channel(), channel());
        let thread = thread::Builder::new().stack_size(STACK).spawn(move || {
            // So that no time slice ends in an order.
            crate::become_real_time();
            ext::prepare(id).expect("the partition exists");
            for order in inbox {
                outbox.send(carry_out(id, order)).expect("the caller waits");
            }
        })?;
        let hand = Self {
            orders,
            outcomes,
            thread,
        };
        hand.obey(Order::Get(0));
        Ok(hand)
    }

    pub fn obey(&self, order: Order) -> Outcome {
        self.orders.send(order).expect("the thread runs");
        self.outcomes.recv().expect("the thread runs")
    }

    pub fn dismiss(self) {
        drop(self.orders);
        self.thread.join().expect("the thread ends well");
    }
}
