//! What UDP and Unix datagram sockets share.

/// Gives `$socket` its methods. `$convert` makes an `$address` of socket2's.
macro_rules! impl_datagram {
    ($socket:ident, $address:ty, $convert:path) => {
        impl $socket {
            /// The address that it is connected to.
            pub fn peer_addr(&self) -> io::Result<$address> {
                self.io().get_ref().peer_addr().map(Into::into)
            }

            /// Sends a datagram to the address that it is connected to.
            ///
            /// # Cancel safety
            ///
            /// If the future is dropped, nothing was sent.
            pub async fn send(&self, buf: &[u8]) -> io::Result<usize> {
                self.io().run(Direction::Write, |io| io.send(buf)).await
            }

            /// One poll of [`send`](Self::send).
            pub fn poll_send(&self, cx: &mut Context<'_>, buf: &[u8]) -> Poll<io::Result<usize>> {
                self.io().poll(Direction::Write, cx, |io| io.send(buf))
            }

            /// Like [`send`](Self::send), but fails with `WouldBlock` instead of waiting.
            pub fn try_send(&self, buf: &[u8]) -> io::Result<usize> {
                self.io().attempt(Direction::Write, |io| io.send(buf))
            }

            /// Waits for a datagram and returns its length. What does not fit in `buf` is lost.
            ///
            /// # Cancel safety
            ///
            /// If the future is dropped, nothing was received.
            pub async fn recv(&self, mut buf: &mut [u8]) -> io::Result<usize> {
                self.recv_buf(&mut buf).await
            }

            /// Like [`recv`](Self::recv), and as safe to cancel, appending to `buf`.
            pub async fn recv_buf<B: BufMut>(&self, buf: &mut B) -> io::Result<usize> {
                self.io()
                    .run(Direction::Read, |_| self.try_recv_buf(buf))
                    .await
            }

            /// Like [`recv`](Self::recv), and as safe to cancel, with the sender's address.
            pub async fn recv_from(&self, mut buf: &mut [u8]) -> io::Result<(usize, $address)> {
                self.recv_buf_from(&mut buf).await
            }

            /// Like [`recv_from`](Self::recv_from), and as safe to cancel, appending to `buf`.
            pub async fn recv_buf_from<B: BufMut>(
                &self,
                buf: &mut B,
            ) -> io::Result<(usize, $address)> {
                self.io()
                    .run(Direction::Read, |_| self.try_recv_buf_from(buf))
                    .await
            }

            /// One poll of [`recv`](Self::recv).
            pub fn poll_recv(
                &self,
                cx: &mut Context<'_>,
                buf: &mut ReadBuf<'_>,
            ) -> Poll<io::Result<()>> {
                self.io()
                    .poll(Direction::Read, cx, |_| self.try_recv_buf(buf).map(drop))
            }

            /// One poll of [`recv_from`](Self::recv_from).
            pub fn poll_recv_from(
                &self,
                cx: &mut Context<'_>,
                buf: &mut ReadBuf<'_>,
            ) -> Poll<io::Result<$address>> {
                self.io()
                    .poll(Direction::Read, cx, |_| Ok(self.try_recv_buf_from(buf)?.1))
            }

            /// Like [`recv`](Self::recv), but fails with `WouldBlock` instead of waiting.
            pub fn try_recv(&self, mut buf: &mut [u8]) -> io::Result<usize> {
                self.try_recv_buf(&mut buf)
            }

            /// Like [`try_recv`](Self::try_recv), appending to `buf`.
            pub fn try_recv_buf<B: BufMut>(&self, buf: &mut B) -> io::Result<usize> {
                self.io()
                    .attempt(Direction::Read, |io| Ok(fill::receive(io, buf)?.0))
            }

            /// Like [`try_recv`](Self::try_recv), with the sender's address.
            pub fn try_recv_from(&self, mut buf: &mut [u8]) -> io::Result<(usize, $address)> {
                self.try_recv_buf_from(&mut buf)
            }

            /// Like [`try_recv_from`](Self::try_recv_from), appending to `buf`.
            pub fn try_recv_buf_from<B: BufMut>(
                &self,
                buf: &mut B,
            ) -> io::Result<(usize, $address)> {
                let (len, sender) = self
                    .io()
                    .attempt(Direction::Read, |io| fill::receive(io, buf))?;
                Ok((len, $convert(&sender)?))
            }
        }

        impl_ready!($socket);
        impl_readable!($socket, poll_recv_ready);
        impl_writable!($socket, poll_send_ready);
        impl_custom_io!($socket);
    };
}

pub(super) use impl_datagram;
