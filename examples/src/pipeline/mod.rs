//! A small media player on one CPU.
//!
//! ```text
//! callback    the sound card's level     takes a period from the buffer, or plays silence
//! renderer    one below                  locks the scene, renders a block, fills the buffer
//! decoder     two below                  works in bursts of 25 ms, and uses no lock
//! display     normal                     locks the scene and draws a level meter
//! ```
//!
//! A burst is longer than the buffer. If one begins while the display holds the scene, only a
//! boost gets the lock to the renderer in time.
//!
//! [`player`] is the program to copy. [`on_tokio`] is the same program without inheritance.

mod clock;
#[cfg(feature = "cpal")]
mod cpal_stream;
#[cfg(feature = "jack")]
mod jack_client;
pub mod media;
pub mod on_tokio;
pub mod player;
mod sound_card;
mod tape;

pub use sound_card::{Format, SoundCard};
pub use tape::Recording;
