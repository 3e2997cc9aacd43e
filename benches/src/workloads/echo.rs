//! TCP echo over loopback, with clients and servers on the same runtime.

use std::time::Instant;

use anyhow::{Result, ensure};

use super::Lap;
use crate::runtimes::Sockets;

const CONNECTIONS: usize = 16;
const MESSAGE_BYTES: usize = 64;

/// Each client sends a message and awaits its echo. An operation is one round trip, and
/// connecting is not timed.
pub fn round_trips<R: Sockets>(runtime: &R, trips_per_client: usize) -> Result<Lap> {
    let variant = runtime.variant();
    runtime.drive(async move {
        let mut connections = Vec::new();
        for _ in 0..CONNECTIONS {
            connections.push(R::connect().await?);
        }

        let start = Instant::now();
        let mut tasks = Vec::new();
        for (index, [near, far]) in connections.into_iter().enumerate() {
            let priority = variant.priority(index);
            tasks.push((
                R::spawn(priority, client::<R>(near, trips_per_client)),
                R::spawn(priority, server::<R>(far, trips_per_client)),
            ));
        }
        let mut trips = 0;
        for (client, server) in tasks {
            trips += client.await??;
            server.await??;
        }
        Lap::checked(start, trips, CONNECTIONS * trips_per_client)
    })
}

async fn client<R: Sockets>(mut socket: R::Socket, trips: usize) -> Result<usize> {
    let mut echo = [0; MESSAGE_BYTES];
    for trip in 1..=trips {
        let message = [trip as u8; MESSAGE_BYTES];
        R::write(&mut socket, &message).await?;
        R::read(&mut socket, &mut echo).await?;
        ensure!(echo == message, "wrong result: echo {trip} differs");
    }
    Ok(trips)
}

async fn server<R: Sockets>(mut socket: R::Socket, trips: usize) -> Result<()> {
    let mut message = [0; MESSAGE_BYTES];
    for _ in 0..trips {
        R::read(&mut socket, &mut message).await?;
        R::write(&mut socket, &message).await?;
    }
    Ok(())
}
