//! Talks to rtkit over D-Bus, directly or through the realtime portal. Every call has a deadline.

use std::env;
use std::time::{Duration, Instant};

use async_pi_kernel::Tid;
use dbus::arg::{RefArg, Variant};
use dbus::channel::Channel;
use dbus::{Message, MessageType};

use crate::rights::{Grantor, RtkitRefusal};

/// Where one of the two is on its bus.
struct Service {
    name: &'static str,
    path: &'static str,
    interface: &'static str,
}

const BUS: Service = Service {
    name: "org.freedesktop.DBus",
    path: "/org/freedesktop/DBus",
    interface: "org.freedesktop.DBus",
};
const PORTAL: Service = Service {
    name: "org.freedesktop.portal.Desktop",
    path: "/org/freedesktop/portal/desktop",
    interface: "org.freedesktop.portal.Realtime",
};
const RTKIT: Service = Service {
    name: "org.freedesktop.RealtimeKit1",
    path: "/org/freedesktop/RealtimeKit1",
    interface: "org.freedesktop.RealtimeKit1",
};

impl Service {
    fn method(&self, interface: &str, method: &str) -> Message {
        Message::new_method_call(self.name, self.path, interface, method)
            .expect("the names are valid")
    }
}

/// What rtkit allows.
pub struct Terms {
    pub ceiling: u8,
    /// The highest `RLIMIT_RTTIME` that it accepts.
    pub run_time: Duration,
}

pub struct Connection {
    channel: Channel,
    grantor: Grantor,
    service: &'static Service,
    deadline: Instant,
}

/// Left to find the session bus by itself, libdbus would start one.
fn address(grantor: Grantor) -> Option<String> {
    let address = match grantor {
        Grantor::Portal => env::var("DBUS_SESSION_BUS_ADDRESS").ok().or_else(|| {
            let escape = |byte| format!("%{byte:02x}");
            let directory = env::var_os("XDG_RUNTIME_DIR")?;
            let directory: String = directory.as_encoded_bytes().iter().map(escape).collect();
            Some(format!("unix:path={directory}/bus"))
        })?,
        _ => env::var("DBUS_SYSTEM_BUS_ADDRESS")
            .unwrap_or_else(|_| "unix:path=/var/run/dbus/system_bus_socket".to_owned()),
    };
    // Only a local socket tells rtkit who is asking, and connects at once.
    let local = address.split(';').filter(|one| one.starts_with("unix:"));
    Some(local.collect::<Vec<_>>().join(";")).filter(|address| !address.is_empty())
}

impl Connection {
    /// Nothing on it is waited for beyond `deadline`.
    pub fn open(grantor: Grantor, deadline: Instant) -> Result<Self, RtkitRefusal> {
        let channel = address(grantor).and_then(|address| Channel::open_private(&address).ok());
        let connection = Self {
            channel: channel.ok_or(RtkitRefusal::Absent)?,
            grantor,
            service: if grantor == Grantor::Portal {
                &PORTAL
            } else {
                &RTKIT
            },
            deadline,
        };
        connection.call(BUS.method(BUS.interface, "Hello"))?;
        Ok(connection)
    }

    #[must_use]
    pub fn until(self, deadline: Instant) -> Self {
        Self { deadline, ..self }
    }

    pub fn terms(&self) -> Result<Terms, RtkitRefusal> {
        Ok(Terms {
            ceiling: self.property("MaxRealtimePriority")?.min(99) as u8,
            run_time: Duration::from_micros(self.property("RTTimeUSecMax")?),
        })
    }

    /// A portal with no rtkit behind it answers with zeroes.
    fn property(&self, name: &str) -> Result<u64, RtkitRefusal> {
        let get = self
            .service
            .method("org.freedesktop.DBus.Properties", "Get");
        let reply = self.call(get.append2(self.service.interface, name))?;
        let value = reply.get1::<Variant<Box<dyn RefArg>>>();
        let value = value.and_then(|value| u64::try_from(value.0.as_i64()?).ok());
        value
            .filter(|&value| value != 0)
            .ok_or(RtkitRefusal::Absent)
    }

    /// Asks for `SCHED_RR` at `level` for a thread of this process.
    pub fn raise(&self, tid: Tid, level: u8) -> Result<(), RtkitRefusal> {
        let method = |name| self.service.method(self.service.interface, name);
        let request = match self.grantor {
            Grantor::Portal => {
                method("MakeThreadRealtimeWithPID").append1(u64::from(std::process::id()))
            }
            _ => method("MakeThreadRealtime"),
        };
        self.call(request.append2(u64::from(tid), u32::from(level)))
            .map(drop)
    }

    /// The blocking calls of libdbus wait without end for a bus that accepts a connection and says nothing.
    fn call(&self, request: Message) -> Result<Message, RtkitRefusal> {
        let serial = self
            .channel
            .send(request)
            .map_err(|()| RtkitRefusal::Absent)?;
        loop {
            while let Some(mut message) = self.channel.pop_message() {
                let is_reply = matches!(
                    message.msg_type(),
                    MessageType::MethodReturn | MessageType::Error
                );
                if is_reply && message.get_reply_serial() == Some(serial) {
                    let refusal = message.as_result().err().map(|error| self.refusal(&error));
                    return refusal.map_or(Ok(message), Err);
                }
            }
            let left = self.deadline.saturating_duration_since(Instant::now());
            if left < Duration::from_millis(1) {
                return Err(RtkitRefusal::NoAnswer);
            }
            self.channel
                .read_write(Some(left))
                .map_err(|()| RtkitRefusal::Absent)?;
        }
    }

    fn refusal(&self, error: &dbus::Error) -> RtkitRefusal {
        let (name, text) = (
            error.name().unwrap_or_default(),
            error.message().unwrap_or_default(),
        );
        log::debug!("{} answers {name:?}: {text:?}", self.grantor);
        match name.strip_prefix("org.freedesktop.DBus.Error.") {
            // Only the text of `EBUSY` tells a full quota from any other refusal.
            _ if text.contains("busy") => RtkitRefusal::Quota,
            Some("NoReply" | "Timeout" | "TimedOut") => RtkitRefusal::NoAnswer,
            Some("AccessDenied" | "Failed") | None => RtkitRefusal::Denied,
            Some(_) => RtkitRefusal::Absent,
        }
    }
}
