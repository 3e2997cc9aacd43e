//! A socket whose other end answers late, and above the spinner, as another machine would.

use std::os::unix::net::UnixDatagram;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use async_pi::io::Async;
use async_pi_tests::kernel;

const LEVEL: u8 = 15;

pub struct Echo {
    socket: Async<UnixDatagram>,
    peer: Option<JoinHandle<()>>,
}

impl Echo {
    pub fn start(cpu: usize, raise: fn(u8)) -> Self {
        let (near, far) = UnixDatagram::pair().unwrap();
        let peer = thread::spawn(move || {
            kernel::pin_to(cpu);
            raise(LEVEL);
            let mut delay = [0];
            while far.recv(&mut delay).unwrap() != 0 {
                thread::sleep(Duration::from_micros(delay[0].into()));
                far.send(&delay).unwrap();
            }
        });
        Self {
            socket: Async::new(near).unwrap(),
            peer: Some(peer),
        }
    }

    /// Awaits an answer that comes after `micros` microseconds.
    pub async fn ask(&self, micros: u8) {
        self.socket.get_ref().send(&[micros]).unwrap();
        let mut answer = [0];
        let received = self.socket.read_with(|socket| socket.recv(&mut answer));
        assert_eq!((received.await.unwrap(), answer), (1, [micros]));
    }
}

impl Drop for Echo {
    fn drop(&mut self) {
        // An empty datagram tells the peer to leave.
        self.socket.get_ref().send(&[]).unwrap();
        self.peer.take().map(JoinHandle::join);
    }
}
