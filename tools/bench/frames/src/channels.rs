// SPDX-License-Identifier: GPL-2.0

//! The contenders. Each frame has 256 bytes, of which the first eight are written and read.

use anyhow::Result;
use iceoryx2::port::{publisher::Publisher, subscriber::Subscriber};
use iceoryx2::prelude::{ipc, Node, NodeBuilder};
use iceoryx2::service::port_factory::publish_subscribe::PortFactory;
use rtpart::{Partition, Reader};

/// iceoryx2's default: two frames wait for a reader, older ones are dropped, and it can hold two.
const DEPTH: u32 = 2;
const WORDS: usize = 32;

/// A thread's way to a channel, which it finds by name.
pub trait Channel: Sized {
    const NAME: &str;
    type Sender;
    type Receiver;

    fn open(name: &str) -> Result<Self>;
    fn sender(&self) -> Result<Self::Sender>;
    fn receiver(&self) -> Result<Self::Receiver>;
    fn send(sender: &Self::Sender, value: u64);
    /// Gets a frame if one waits, reads it and returns it.
    fn receive(receiver: &Self::Receiver) -> Option<u64>;
}

pub struct Rtpart(Partition);

impl Channel for Rtpart {
    const NAME: &str = "rtpart DIRECT";
    type Sender = Partition;
    type Receiver = Reader;

    fn open(name: &str) -> Result<Self> {
        let size = 8 * WORDS as u64;
        let builder = Partition::builder(name)
            .contiguous(64 * size)
            .block_size(size);
        Ok(Self(builder.direct(true).readers(8).open_or_create()?))
    }

    fn sender(&self) -> Result<Partition> {
        Ok(Partition::from_id(self.0.id())?)
    }

    fn receiver(&self) -> Result<Reader> {
        Ok(self.0.reader(DEPTH)?)
    }

    #[inline(always)]
    fn send(sender: &Partition, value: u64) {
        let mut frame = sender.get().expect("a block is free");
        frame[..8].copy_from_slice(&value.to_ne_bytes());
        frame.publish(8).expect("a publish");
    }

    #[inline(always)]
    fn receive(receiver: &Reader) -> Option<u64> {
        let frame = receiver.try_get().expect("a get")?;
        frame.first_chunk().copied().map(u64::from_ne_bytes)
    }
}

type Frame = [u64; WORDS];

pub struct Iceoryx {
    service: PortFactory<ipc::Service, Frame, ()>,
    _node: Node<ipc::Service>,
}

impl Channel for Iceoryx {
    const NAME: &str = "iceoryx2 publish-subscribe";
    type Sender = Publisher<ipc::Service, Frame, ()>;
    type Receiver = Subscriber<ipc::Service, Frame, ()>;

    fn open(name: &str) -> Result<Self> {
        let node = NodeBuilder::new().create()?;
        let service = node.service_builder(&name.try_into()?);
        Ok(Self {
            service: service.publish_subscribe::<Frame>().open_or_create()?,
            _node: node,
        })
    }

    fn sender(&self) -> Result<Self::Sender> {
        Ok(self.service.publisher_builder().create()?)
    }

    fn receiver(&self) -> Result<Self::Receiver> {
        Ok(self.service.subscriber_builder().create()?)
    }

    #[inline(always)]
    fn send(sender: &Self::Sender, value: u64) {
        let mut frame = sender.loan_uninit().expect("a loan");
        // SAFETY: Its memory is a shared mapping, whose bytes all have values.
        let frame = unsafe {
            frame.payload_mut().as_mut_ptr().cast::<u64>().write(value);
            frame.assume_init()
        };
        frame.send().expect("a send");
    }

    #[inline(always)]
    fn receive(receiver: &Self::Receiver) -> Option<u64> {
        Some(receiver.receive().expect("a receive")?[0])
    }
}
