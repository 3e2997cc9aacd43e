//! A small media player on one CPU.
//!
//! ```text
//! callback    the sound card's level     takes a period from the buffer, or plays silence
//! renderer    one below                  mixes a decoded block by the settings, fills the buffer
//! decoder     normal, or two below       works in bursts of 25 ms, and is boosted while it is behind
//! settings    normal, or its caller's    an actor that answers the renderer, and draws a level meter
//! display     normal                     asks for the meter and shows it
//! ```
//!
//! A burst is longer than the buffer. While a real-time one lasts, only a boost gets the settings'
//! answer to the renderer in time.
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
