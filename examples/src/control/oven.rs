//! The state that the loop and the server share: a simulated oven and its regulator.

use std::ops::RangeInclusive;
use std::time::Duration;

use serde_json::{Value, json};

/// The time between two steps.
pub const PERIOD: Duration = Duration::from_millis(1);
/// The temperatures that can be asked for, in °C.
pub const SETPOINTS: RangeInclusive<f64> = 20.0..=300.0;

const ROOM: f64 = 20.0;
const HISTORY: usize = 128;

/// An oven that a proportional-integral regulator keeps at a setpoint.
#[derive(Debug)]
pub struct Oven {
    /// The temperature to keep.
    pub setpoint: f64,
    temperature: f64,
    /// From 0 to 1.
    power: f64,
    integral: f64,
    steps: usize,
    /// A ring of the latest temperatures.
    history: [f64; HISTORY],
}

impl Default for Oven {
    fn default() -> Self {
        Self {
            setpoint: ROOM,
            temperature: ROOM,
            power: 0.0,
            integral: 0.0,
            steps: 0,
            history: [ROOM; HISTORY],
        }
    }
}

impl Oven {
    /// Regulates, and lets one period pass. It allocates nothing.
    pub fn step(&mut self) {
        let (seconds, error) = (PERIOD.as_secs_f64(), self.setpoint - self.temperature);
        self.integral = (self.integral + 0.02 * error * seconds).clamp(0.0, 1.0);
        self.power = (0.05 * error + self.integral).clamp(0.0, 1.0);
        self.temperature += (200.0 * self.power - 0.5 * (self.temperature - ROOM)) * seconds;
        self.history[self.steps % HISTORY] = self.temperature;
        self.steps += 1;
    }

    /// All of it, with the history oldest first.
    pub fn to_json(&self) -> Value {
        let (newer, older) = self.history.split_at(self.steps % HISTORY);
        json!({
            "setpoint": self.setpoint,
            "temperature": self.temperature,
            "power": self.power,
            "steps": self.steps,
            "history": older.iter().chain(newer).collect::<Vec<_>>(),
        })
    }
}
