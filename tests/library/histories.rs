//! Seeded histories: a source that changes and then rests, in any format, with followers and newcomers
//! on lossy links. `SHINGLECAST_HISTORIES` in the environment says how many to run, or which.
//!
//! Nobody may get a file that was not published, or go back to an older one, and everybody must end
//! current. Time is counted in packets.

use std::collections::VecDeque;

use fastrand::Rng;
use shinglecast::{
    Carousel, Digest, Edition, HeldVersions, Receiver, SendOptions, Serial, Version,
};

use crate::common::parts::{self, Part};
use crate::link::receiver_with;
use crate::seeded::{self, Features};

/// The packets within which everybody must be current, once the source rests.
const PATIENCE: usize = 20_000;
/// The packets that everybody then goes on hearing, to show that they stay so.
const AFTERMATH: usize = 40;

/// What is published, and how.
struct Source {
    options: SendOptions,
    is_tuned: bool,
    /// Without them, only the air orders versions. No state then recurs, and no packet is late.
    has_serials: bool,
    parts: Vec<Part>,
    published: Vec<Vec<u8>>,
}

impl Source {
    fn newest(&self) -> usize {
        self.published.len() - 1
    }

    fn version(&self, state: usize) -> Version {
        let serial = Serial(if self.has_serials { state as u64 } else { 0 });
        Version::new(serial, Digest::of(&self.published[state]))
    }

    fn change(&mut self, rng: &mut Rng) {
        for _ in 0..rng.usize(1..4) {
            let at = rng.usize(..=self.parts.len());
            match rng.u8(..6) {
                _ if at == self.parts.len() => self.parts.push(seeded::part(rng)),
                0 => self.parts.insert(at, seeded::part(rng)),
                1 => drop(self.parts.remove(at)),
                2 => self.parts.rotate_left(at),
                _ => self.parts[at].revision = rng.u8(..),
            }
        }
        let mut file = parts::file(&self.parts);
        if !self.has_serials {
            file.extend(self.published.len().to_le_bytes());
        } else if rng.u8(..8) == 0 {
            file = self.published[rng.usize(..self.published.len())].clone();
        }
        self.published.push(file);
    }

    /// The newest state, as a sender that has just started would send it.
    fn edition(&self, rng: &mut Rng) -> Edition {
        let (mut options, state) = (self.options.clone(), self.newest());
        (options.serial, options.start) = (self.version(state).serial, Some(rng.u32(..)));
        let before = state.checked_sub(1).filter(|_| self.is_tuned);
        options.tune_from = before.map(|before| seeded::snapshot(&self.published[before]));
        Edition::new(self.published[state].clone(), options).unwrap()
    }
}

/// A receiver at the end of a link of its own, which checks what it is given.
struct Listener {
    receiver: Receiver,
    /// The number of the published state that it holds.
    state: Option<usize>,
    /// The version that it remembers across a restart.
    record: Option<Version>,
    /// How many of 256 packets are lost.
    loss: u8,
    /// The packets for which the link is still down.
    outage: u32,
    late: VecDeque<Vec<u8>>,
}

impl Listener {
    fn new(source: &Source, state: Option<usize>, rng: &mut Rng) -> Self {
        let record = state.filter(|_| rng.bool()).map(|state| source.version(state));
        let receiver = Self::receiver(source, state, record, rng);
        Self { receiver, state, record, loss: rng.u8(..128), outage: 0, late: VecDeque::new() }
    }

    fn receiver(
        source: &Source,
        state: Option<usize>,
        record: Option<Version>,
        rng: &mut Rng,
    ) -> Receiver {
        receiver_with(state.map_or(&[], |state| &source.published[state]), |options| {
            (options.key, options.newest) = (source.options.key.clone(), record);
            options.held = match state {
                _ if rng.u8(..4) == 0 => HeldVersions::BuildOn,
                Some(_) => HeldVersions::IfNewer,
                None => HeldVersions::FromNothing,
            };
        })
    }

    fn restart(&mut self, source: &Source, rng: &mut Rng) {
        self.receiver = Self::receiver(source, self.state, self.record, rng);
    }

    /// Passes a packet through the link.
    fn hear(&mut self, packet: &[u8], source: &Source, rng: &mut Rng) {
        self.outage =
            if rng.u16(..400) == 0 { rng.u32(..200) } else { self.outage.saturating_sub(1) };
        if self.outage > 0 || rng.u8(..) < self.loss {
            return;
        }
        match rng.u8(..16) {
            0 | 1 if source.has_serials => self.late.push_back(packet.to_vec()),
            2 if let Some(late) = self.late.pop_front() => {
                self.take(packet, source);
                self.take(&late, source);
            }
            3 => (0..2).for_each(|_| self.take(packet, source)),
            _ => self.take(packet, source),
        }
    }

    fn take(&mut self, packet: &[u8], source: &Source) {
        self.receiver.push(packet);
        let Some(received) = self.receiver.solve() else { return };
        let is_it = |&state: &usize| {
            source.published[state] == received.data && source.version(state) == received.version
        };
        let state = (0..source.published.len()).find(is_it);
        assert!(state.is_some(), "{:?} was never published", received.version);
        assert!(state >= self.state, "a step back from {:?} to {state:?}", self.state);
        (self.state, self.record) = (state, Some(received.version));
    }
}

struct History {
    rng: Rng,
    source: Source,
    carousel: Carousel,
    /// A second sender that stays at an older version, and the packets that it has left.
    laggard: Option<(Carousel, u32)>,
    listeners: Vec<Listener>,
}

impl History {
    fn new(seed: u64) -> Self {
        let (mut rng, format) = (Rng::with_seed(seed), seeded::format(seed));
        let parts = seeded::parts(&mut rng, 16, seed);
        let source = Source {
            options: seeded::options(&mut rng, format),
            is_tuned: rng.u8(..3) == 0,
            has_serials: rng.u8(..4) > 0,
            published: vec![parts::file(&parts)],
            parts,
        };
        let carousel = Carousel::new(source.edition(&mut rng));
        let listeners = [Some(0), None].map(|state| Listener::new(&source, state, &mut rng)).into();
        Self { rng, source, carousel, laggard: None, listeners }
    }

    fn pass_packet(&mut self) {
        let Self { rng, source, carousel, laggard, listeners } = self;
        let packet = carousel.try_next_packet().unwrap();
        listeners.iter_mut().for_each(|listener| listener.hear(packet, source, rng));
        laggard.take_if(|(_, left)| *left == 0);
        if let Some((laggard, left)) = laggard {
            *left -= 1;
            let packet = laggard.try_next_packet().unwrap();
            // A receiver without a record cannot tell a lagging sender from a current one.
            let warned = listeners.iter_mut().filter(|listener| listener.record.is_some());
            warned.for_each(|listener| listener.hear(packet, source, rng));
        }
    }

    /// Lets up to `most` packets pass, and then perhaps something happen to one of the ends.
    fn pass_time(&mut self, most: u32) {
        (0..self.rng.u32(..=most)).for_each(|_| self.pass_packet());
        let Self { rng, source, carousel, laggard, listeners } = self;
        match rng.u8(..12) {
            0 => *carousel = Carousel::new(source.edition(rng)),
            1 if source.has_serials => {
                *laggard = Some((Carousel::new(source.edition(rng)), rng.u32(..300)));
            }
            2 | 3 => rng.choice(listeners).unwrap().restart(source, rng),
            4 => listeners.push(Listener::new(source, None, rng)),
            5 => listeners.push(Listener::new(source, Some(rng.usize(..=source.newest())), rng)),
            _ => {}
        }
    }

    fn publish(&mut self) {
        // A sender should wait for its followers, but need not.
        if self.rng.u8(..4) > 0 {
            while !self.carousel.is_ready() {
                self.pass_packet();
            }
        }
        self.source.change(&mut self.rng);
        self.carousel.replace(self.source.edition(&mut self.rng));
    }

    fn is_everybody_current(&self) -> bool {
        self.listeners.iter().all(|listener| listener.state == Some(self.source.newest()))
    }
}

fn run(seed: u64) -> Features {
    let mut history = History::new(seed);
    let (life, mut features) = (1 << history.rng.u32(1..7), Features::default());
    for _ in 0..history.rng.usize(2..7) {
        history.pass_time(life);
        history.publish();
        let newest = seeded::features(history.carousel.newest().info());
        features.iter_mut().zip(newest).for_each(|(ever, now)| *ever |= now);
    }
    history.pass_time(life);
    let is_over = |_| {
        history.pass_packet();
        history.is_everybody_current()
    };
    assert!((0..PATIENCE).any(is_over), "in history {seed}, somebody never became current");
    (0..AFTERMATH).for_each(|_| history.pass_packet());
    features
}

#[test]
fn in_every_history_nobody_goes_wrong_or_back_and_everybody_ends_current() {
    seeded::run_all("SHINGLECAST_HISTORIES", 48, run);
}
