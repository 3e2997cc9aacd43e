//! Several senders and one receiver on a bounded channel.

use std::time::Instant;

use anyhow::{Result, ensure};

use super::Lap;
use super::group::Group;
use crate::runtimes::Runtime;

const SENDERS: usize = 4;
const CAPACITY: usize = 128;

/// Four tasks send numbers to a fifth, which checks their order. An operation is one message.
pub fn fan_in<R: Runtime>(runtime: &R, messages_per_sender: usize) -> Result<Lap> {
    let variant = runtime.variant();
    runtime.drive(async move {
        let (sender, mut receiver) = R::channel(CAPACITY);
        let start = Instant::now();
        let senders = Group::<R>::spawn(variant, SENDERS, move |index| {
            let sender = sender.clone();
            async move {
                let mut sent = 0;
                for sequence in 0..messages_per_sender {
                    sent += usize::from(R::send(&sender, sequence * SENDERS + index).await);
                }
                sent
            }
        });

        let mut received = [0; SENDERS];
        while let Some(message) = R::receive(&mut receiver).await {
            let (sequence, index) = (message / SENDERS, message % SENDERS);
            ensure!(
                sequence == received[index],
                "wrong result: message {sequence} of sender {index} came out of order"
            );
            received[index] += 1;
        }
        senders.join().await?;
        Lap::checked(start, received.iter().sum(), SENDERS * messages_per_sender)
    })
}
