//! A receiver, fed packets with good tags and arbitrary fields, must neither panic nor give a file
//! whose digest is wrong, and must still finish an honest stream afterwards.
#![no_main]

use std::sync::LazyLock;

use raptorq::{EncodingPacket, ObjectTransmissionInformation, PayloadId, SourceBlockDecoder};
use shinglecast::{
    Alphabet, Digest, Format, PacketSize, Patch, Receiver, SendOptions, Sender, ShingleLength,
};
use shinglecast_fuzz::common::forge::{self, Forger, lane, varint};
use shinglecast_fuzz::common::parts::{self, LEVELLED_TEXT, Part, Shape};
use shinglecast_fuzz::{common, overwrite};

const SIZE: usize = 400;
/// The types of the lanes of all formats, and two unknown ones.
const LANES: [u8; 11] = [1, 2, 3, 4, 5, 6, 7, 8, 32, 33, 34];
const SERIAL: u8 = 65;

#[derive(arbitrary::Arbitrary, Debug)]
enum Action {
    /// A packet of an honest stream, with some bytes changed.
    Tamper {
        stream: u8,
        number: u8,
        changes: Vec<(u16, u8)>,
    },
    Honest {
        stream: u8,
        first: u8,
        count: u8,
    },
    /// The lanes of an honest stream, under a manifest with some bytes changed.
    Misdescribe {
        stream: u8,
        count: u8,
        changes: Vec<(u16, u8)>,
    },
    Invent {
        format: u8,
        size: Size,
        lanes: Vec<Lane>,
        first: u32,
        count: u8,
        payload: Vec<u8>,
    },
    SolveNow,
}

#[derive(arbitrary::Arbitrary, Debug)]
enum Size {
    Small(u16),
    Large(u32),
}

#[derive(arbitrary::Arbitrary, Debug)]
enum Lane {
    Chunks {
        width: u8,
        reach: u8,
        count: u16,
    },
    Bytes {
        width: u8,
        length: u8,
    },
    Merges {
        width: u8,
        len: u8,
    },
    Content {
        width: u8,
        symbol: u8,
        blocks: u16,
    },
    Patch {
        width: u8,
        len: u16,
        own_base: bool,
    },
    Landmarks {
        width: u8,
    },
    /// A lane of format 2 or 3, whose fields are all varints.
    Numbers {
        tag: u8,
        width: u8,
        fields: Vec<u16>,
    },
    Raw(u8, Vec<u8>),
}

/// An old file, a new one, and honest streams of that. The first of them must finish any receiver.
struct Scene {
    old: Vec<u8>,
    new: Vec<u8>,
    streams: Vec<Stream>,
}

struct Stream {
    packets: Vec<Vec<u8>>,
    manifest: Vec<u8>,
}

impl Scene {
    fn new(old: Vec<u8>, new: Vec<u8>, ways: &[&dyn Fn(&mut SendOptions)]) -> Self {
        let stream = |way: &&dyn Fn(&mut SendOptions)| {
            let mut options = SendOptions::default();
            (options.start, options.packet_size) = (Some(0), PacketSize::new(SIZE).unwrap());
            way(&mut options);
            let mut sender = Sender::new(new.clone(), options).unwrap();
            let packets = Vec::from_iter((0..700).map(|_| sender.next_packet().to_vec()));
            Stream { manifest: manifest_of(&packets), packets }
        };
        Self { streams: ways.iter().map(stream).collect(), old, new }
    }

    /// Two revisions of some parts, in format 3 with everything, and packed in format 2.
    fn of_parts(shapes: &[(Shape, usize)]) -> Self {
        let file = |revision| {
            let part = |&(shape, len): &(Shape, usize)| Part { shape, seed: 6, len, revision };
            parts::file(&Vec::from_iter(shapes.iter().map(part)))
        };
        Self::new(file(0), file(1), &[&|o| *o = o.clone().best(), &|o| o.pack = true])
    }

    fn stream(&self, number: u8) -> &Stream {
        &self.streams[usize::from(number) % self.streams.len()]
    }
}

static PLAIN: LazyLock<Scene> = LazyLock::new(|| {
    let old = [common::random(1, 700).repeat(3), vec![0; 300], common::text(2, 100)].concat();
    let new = common::edited(&old, 2, 2);
    let patches = [&old[..], &[]].map(|base| Patch::new(base, &new, 1, |_| {}).unwrap());
    let ways: [&dyn Fn(&mut SendOptions); _] = [
        &|_| {},
        &|o| o.alphabet = Alphabet::Bytes(ShingleLength::new(3).unwrap()),
        &|o| o.patches = patches.to_vec(),
        &|o| o.format = Some(Format::V2),
        &|o| o.pack = true,
        &|o| o.format = Some(Format::V3),
        &|o| *o = o.clone().best(),
    ];
    Scene::new(old, new, &ways)
});
static PROGRAMS: LazyLock<Scene> = LazyLock::new(|| {
    Scene::of_parts(&[(Shape::X86Library, 2400), (Shape::ArmLibrary, 200), (Shape::Code, 1000)])
});
static ARCHIVES: LazyLock<Scene> =
    LazyLock::new(|| Scene::of_parts(&[(Shape::Gzip, 2000), (Shape::Zip, 2000)]));
static LEVELS: LazyLock<Scene> = LazyLock::new(|| Scene::of_parts(&[(Shape::Text, LEVELLED_TEXT)]));

/// The manifest of a stream whose `packets` are numbered from 0.
fn manifest_of(packets: &[Vec<u8>]) -> Vec<u8> {
    let (symbol, count) = (packets[0][14], packets[0][15]);
    let len = u64::from(symbol) * u64::from(count);
    let config = ObjectTransmissionInformation::new(len, symbol.into(), 1, 1, 1);
    let symbols =
        (u32::from(count)..).zip(packets).take(usize::from(count) + 8).map(|(id, packet)| {
            EncodingPacket::new(PayloadId::new(0, id), packet[16..][..symbol.into()].to_vec())
        });
    SourceBlockDecoder::new(0, &config, len).decode(symbols).unwrap()
}

fn record(scene: &Scene, lane_of: &Lane) -> Vec<u8> {
    match *lane_of {
        Lane::Chunks { width, reach, count } => {
            lane(1, width.into(), &[varint(reach.into()), varint(count.into())].concat())
        }
        Lane::Bytes { width, length } => lane(2, width.into(), &[length % 17]),
        Lane::Merges { width, len } => lane(3, width.into(), &varint(len.into())),
        Lane::Content { width, symbol, blocks } => {
            forge::content_lane(width.into(), symbol.into(), blocks)
        }
        Lane::Patch { width, len, own_base } => {
            let base = &Digest::of(&scene.old).as_bytes()[..if own_base { 16 } else { 0 }].to_vec();
            lane(5, width.into(), &[&varint(len.into())[..], &[0; 4], base].concat())
        }
        Lane::Landmarks { width } => lane(6, width.into(), &[]),
        Lane::Numbers { tag, width, ref fields } => {
            let fields: Vec<u8> = fields.iter().flat_map(|&field| varint(field.into())).collect();
            lane(LANES[usize::from(tag) % LANES.len()], width.into(), &fields)
        }
        // A serial could rightly make the honest stream stale.
        Lane::Raw(tag, ref body) => forge::record(if tag == SERIAL { 67 } else { tag }, body),
    }
}

fn frames(scene: &Scene, action: Action) -> Vec<Vec<u8>> {
    let stream = |number: u8| &scene.stream(number).packets;
    match action {
        Action::Tamper { stream: which, number, changes } => {
            let mut packet = stream(which)[usize::from(number)].clone();
            overwrite(&mut packet, &changes);
            forge::seal(&mut packet);
            vec![packet]
        }
        Action::Honest { stream: which, first, count } => {
            stream(which)[first.into()..][..usize::from(count % 16)].to_vec()
        }
        Action::Misdescribe { stream, count, mut changes } => {
            let Stream { packets, manifest } = scene.stream(stream);
            let (mut manifest, format, symbol) = (manifest.clone(), packets[0][1], packets[0][14]);
            changes.retain(|&(_, byte)| byte != SERIAL);
            overwrite(&mut manifest, &changes);
            // The manifest is now one symbol, so the packets grow.
            let forger = Forger::new(&manifest, SIZE + manifest.len()).in_format(format);
            let lanes = 16 + usize::from(symbol)..SIZE - 8;
            let packet = |n: u8| forger.packet(n.into(), &packets[usize::from(n)][lanes.clone()]);
            (0..count % 128).map(packet).collect()
        }
        Action::Invent { format, size, lanes, first, count, payload } => {
            let size = match size {
                Size::Small(size) => size.into(),
                Size::Large(size) => size.into(),
            };
            let mut manifest = forge::manifest(
                size,
                Digest::of(&scene.new).as_bytes(),
                &lanes.iter().map(|lane| record(scene, lane)).collect::<Vec<_>>(),
            );
            manifest.truncate(255);
            let forger = Forger::new(&manifest, SIZE).in_format(1 + format % 3);
            let packet = |n: u8| {
                forger.packet(first.wrapping_add(n.into()), payload.get(n.into()..).unwrap_or(&[]))
            };
            (0..count % 16).map(packet).collect()
        }
        Action::SolveNow => Vec::new(),
    }
}

libfuzzer_sys::fuzz_target!(|input: (u8, bool, Vec<Action>)| {
    let (scene, has_old, actions) = input;
    // The slower a scene is, the fewer inputs get it.
    let scene: &Scene = match scene {
        1 => &LEVELS,
        2..10 => &PROGRAMS,
        10..20 => &ARCHIVES,
        _ => &PLAIN,
    };
    let old = if has_old { scene.old.clone() } else { Vec::new() };
    let mut receiver = Receiver::new(old, Default::default());
    for action in actions.into_iter().take(16) {
        let now = matches!(action, Action::SolveNow).then(|| receiver.solve_now()).flatten();
        let mut pushed = frames(scene, action).into_iter().filter_map(|frame| {
            receiver.push(&frame);
            receiver.solve()
        });
        if let Some(received) = now.or_else(|| pushed.next()) {
            return assert_eq!(Digest::of(&received.data), received.version.digest);
        }
        assert!(!receiver.progress().to_string().is_empty());
    }
    let received = scene.streams[0].packets[400..].iter().find_map(|frame| {
        receiver.push(frame);
        receiver.solve()
    });
    assert!(received.unwrap().data == scene.new);
});
