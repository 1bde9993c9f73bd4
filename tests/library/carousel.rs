//! A source that never rests, on a simulated link. Time is counted in packets.

use fastrand::Rng;
use shinglecast::{
    Carousel, Edition, HeldVersions, Intake, PacketSize, ReceiveOptions, Receiver, SendOptions,
    Sender, Serial, Version,
};

use crate::common::random;

const PACKET: usize = 400;
const SIZE: usize = 150_000;

fn options(serial: u64, start: u32) -> SendOptions {
    let mut options = SendOptions::default();
    (options.serial, options.start) = (Serial(serial), Some(start));
    options.packet_size = PacketSize::new(PACKET).unwrap();
    options
}

/// The packets that a receiver with `old` hears of `new` alone.
fn need(old: &[u8], new: &[u8]) -> u64 {
    let mut sender = Sender::new(new.to_vec(), options(0, 0)).unwrap();
    let mut receiver = Receiver::new(old.to_vec(), ReceiveOptions::default());
    let is_done = |_: &u64| {
        receiver.push(sender.next_packet());
        receiver.solve().is_some()
    };
    (1..).find(is_done).unwrap()
}

/// A file that changes, and its sender.
struct Station {
    random: Rng,
    file: Vec<u8>,
    /// Every state that has gone on the air.
    published: Vec<Vec<u8>>,
    carousel: Carousel,
    has_rising_serials: bool,
    /// The packets between two changes, or `None` while the source rests.
    life: Option<u64>,
    now: u64,
}

impl Station {
    fn new(seed: u64, life: u64) -> Self {
        let file = random(seed, SIZE);
        Self {
            random: Rng::with_seed(seed),
            carousel: Carousel::new(Edition::new(file.clone(), options(0, 0)).unwrap()),
            published: vec![file.clone()],
            file,
            has_rising_serials: true,
            life: Some(life),
            now: 0,
        }
    }

    fn edition(&mut self) -> Edition {
        if self.published.last() != Some(&self.file) {
            self.published.push(self.file.clone());
        }
        let serial = if self.has_rising_serials { self.published.len() as u64 - 1 } else { 0 };
        Edition::new(self.file.clone(), options(serial, self.random.u32(..))).unwrap()
    }

    fn restart(&mut self) {
        self.carousel = Carousel::new(self.edition());
    }

    /// The source changes at a tenth of the link's rate.
    fn next_packet(&mut self) -> Vec<u8> {
        self.now += 1;
        if let Some(life) = self.life.filter(|life| self.now.is_multiple_of(*life)) {
            let len = life as usize * PACKET / 10;
            let at = self.random.usize(..SIZE - len);
            self.random.fill(&mut self.file[at..at + len]);
        }
        if self.carousel.is_ready() && self.published.last() != Some(&self.file) {
            let next = self.edition();
            self.carousel.replace(next);
        }
        self.carousel.try_next_packet().unwrap().to_vec()
    }
}

/// A receiver that checks what it is given.
struct Follower {
    receiver: Receiver,
    /// The number of the published state that it holds.
    state: Option<usize>,
    record: Option<Version>,
    loss: f64,
}

impl Follower {
    fn new(loss: f64) -> Self {
        let receiver = Self::receiver(Vec::new(), None);
        Self { receiver, state: None, record: None, loss }
    }

    fn receiver(old: Vec<u8>, record: Option<Version>) -> Receiver {
        let mut options = ReceiveOptions::default();
        options.held =
            if old.is_empty() { HeldVersions::FromNothing } else { HeldVersions::IfNewer };
        options.newest = record;
        Receiver::new(old, options)
    }

    fn restart(&mut self, station: &Station, record: Option<Version>) {
        let old = self.state.map(|state| station.published[state].clone());
        self.receiver = Self::receiver(old.unwrap_or_default(), record);
    }

    fn hear(&mut self, packet: &[u8], station: &mut Station) {
        if station.random.f64() < self.loss {
            return;
        }
        self.receiver.push(packet);
        if let Some(received) = self.receiver.solve() {
            let state = station.published.iter().position(|file| *file == received.data);
            assert!(state.is_some() && state >= self.state, "{state:?} after {:?}", self.state);
            (self.state, self.record) = (state, Some(received.version));
        }
    }

    fn is_current(&self, station: &Station) -> bool {
        self.state == Some(station.published.len() - 1)
    }
}

#[test]
fn a_newcomer_has_a_version_soon_and_then_catches_up() {
    let whole = need(&[], &random(1, SIZE));
    for (loss, first_within) in [(0.0, 8), (0.4, 16)] {
        let mut station = Station::new(1, whole / 10);
        // Newcomers join all through the first two rounds of the stairs.
        let mut waiting: Vec<(u64, bool, Follower)> = Vec::new();
        let (mut first, mut current) = (0, 0);
        while station.now < 20 * whole || !waiting.is_empty() {
            if station.now < 20 * whole && station.now.is_multiple_of(whole * 5 / 2) {
                waiting.push((station.now, false, Follower::new(loss)));
            }
            let packet = station.next_packet();
            waiting.retain_mut(|(joined, has_any, follower)| {
                follower.hear(&packet, &mut station);
                let waited = station.now - *joined;
                (first, current) =
                    (if *has_any { first } else { first.max(waited) }, current.max(waited));
                *has_any = follower.state.is_some();
                !follower.is_current(&station)
            });
            assert!(first <= first_within * whole && current <= 50 * whole, "at a loss of {loss}");
        }
        let times = [first, current].map(|packets| packets as f64 / whole as f64);
        println!(
            "loss {loss}: a version within {:.1} N, current within {:.1} N",
            times[0], times[1]
        );
    }
}

#[test]
fn a_current_follower_gets_each_change_promptly_and_refuses_nothing() {
    let (mut station, life) = (Station::new(2, 40), 40);
    let mut receiver = Receiver::new(station.file.clone(), ReceiveOptions::default());
    let (mut published_at, mut taken) = (vec![0], 0);
    while taken < 30 {
        let packet = station.next_packet();
        published_at.resize(station.published.len(), station.now);
        assert!(!matches!(receiver.push(&packet), Intake::Refused(_)));
        let Some(received) = receiver.solve() else { continue };
        assert!(received.data == station.published[taken] && !received.is_held);
        if taken >= 2 {
            let air = |state: usize| need(&station.published[state - 1], &station.published[state]);
            // A change may have come just after the version before it was read.
            let waited = station.now - published_at[taken - 1];
            assert!(waited <= 5 * (air(taken) + air(taken - 1)) + life, "version {taken}");
        }
        taken += 1;
    }
}

#[test]
fn once_the_source_rests_the_newest_version_has_all_the_air() {
    let mut station = Station::new(3, 40);
    let whole = need(&[], &station.file);
    (0..whole).for_each(|_| drop(station.next_packet()));
    assert!(station.carousel.held().is_some());
    station.life = None;
    (0..5 * whole).for_each(|_| drop(station.next_packet()));
    assert!(station.carousel.held().is_none());
}

#[test]
fn nobody_goes_back_and_everybody_ends_current() {
    for seed in 0..12 {
        let mut station = Station::new(seed, 30 + 20 * seed);
        station.has_rising_serials = seed % 2 == 0;
        let mut followers = [0.0, 0.1, 0.4].map(Follower::new);
        let (mut stale_record, mut twin) = (None, None);
        for _ in 0..3000 {
            let follower = &mut followers[station.random.usize(..3)];
            match station.random.u32(..1500) {
                0 | 1 => station.restart(),
                2 => follower.restart(&station, follower.record),
                3 => follower.restart(&station, stale_record),
                4 => stale_record = follower.record,
                // A second sender, which stays at the version of this moment.
                5 if station.has_rising_serials => {
                    twin = Some((Carousel::new(station.edition()), 0))
                }
                _ => {}
            }
            let packet = station.next_packet();
            followers.iter_mut().for_each(|follower| follower.hear(&packet, &mut station));
            // A receiver without a true record cannot tell a lagging sender from a current one.
            twin.take_if(|(_, sent)| *sent > 200 || stale_record.is_some());
            if let Some((twin, sent)) = &mut twin {
                *sent += 1;
                followers[1].hear(twin.try_next_packet().unwrap(), &mut station);
            }
        }
        station.life = None;
        for _ in 0..4000 {
            let packet = station.next_packet();
            followers.iter_mut().for_each(|follower| follower.hear(&packet, &mut station));
        }
        assert!(followers.iter().all(|follower| follower.is_current(&station)), "seed {seed}");
    }
}

#[test]
fn a_half_heard_version_is_not_taken_after_a_later_one_of_the_same_serial() {
    let first = random(4, SIZE);
    let second = [&first[..], b"more"].concat();
    let [mut abandoned, mut later] =
        [&first, &second].map(|file| Sender::new(file.clone(), options(0, 0)).unwrap());
    let mut receiver = Receiver::new(Vec::new(), ReceiveOptions::default());
    let mut hear = |sender: &mut Sender, packets: usize| -> Vec<_> {
        let mut one = |_| {
            receiver.push(sender.next_packet());
            receiver.solve_now()
        };
        (0..packets).filter_map(&mut one).map(|received| received.data).collect()
    };
    assert!(hear(&mut abandoned, 200).is_empty());
    assert!(hear(&mut later, 1000) == [second]);
    assert!(hear(&mut abandoned, 3).is_empty(), "stragglers");
    assert!(hear(&mut abandoned, 20) == [first], "the sender has gone back to it");
}

#[test]
fn one_of_many_versions_that_take_turns_finishes() {
    for count in [12, 40] {
        let sender = |seed| Sender::new(random(seed, 20_000), options(0, 0)).unwrap();
        let mut senders: Vec<_> = (0..count as u64).map(sender).collect();
        let mut receiver = Receiver::new(Vec::new(), ReceiveOptions::default());
        assert!((0..150 * count).any(|turn| {
            receiver.push(senders[turn % count].next_packet());
            receiver.solve().is_some()
        }));
    }
}
