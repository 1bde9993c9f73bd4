//! A receiver, fed packets with good tags and arbitrary fields, must neither panic nor give a file
//! whose digest is wrong, and must still finish an honest stream afterwards.
#![no_main]

#[path = "../../tests/common/mod.rs"]
mod common;

use std::sync::LazyLock;

use common::forge::{self, Forger, lane, varint};
use shinglecast::{
    Alphabet, Digest, Format, PacketSize, Patch, Receiver, SendOptions, Sender, ShingleLength,
};

const SIZE: usize = 400;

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
    Invent {
        format_2: bool,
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
    /// A lane of format 2, whose fields are all varints.
    Numbers {
        tag: u8,
        width: u8,
        fields: Vec<u16>,
    },
    Raw(u8, Vec<u8>),
}

static OLD: LazyLock<Vec<u8>> = LazyLock::new(|| {
    [common::random(1, 700).repeat(3), vec![0; 300], common::text(2, 100)].concat()
});
static NEW: LazyLock<Vec<u8>> = LazyLock::new(|| common::edited(&OLD, 2, 2));
static STREAMS: LazyLock<Vec<Vec<Vec<u8>>>> = LazyLock::new(|| {
    let stream = |kind| {
        let mut options = SendOptions::default();
        (options.start, options.packet_size) = (Some(0), PacketSize::new(SIZE).unwrap());
        match kind {
            0 => {}
            1 => options.alphabet = Alphabet::Bytes(ShingleLength::new(3).unwrap()),
            3 => options.format = Some(Format::V2),
            4 => options.pack = true,
            _ => {
                options.patches =
                    [&OLD[..], &[]].map(|base| Patch::new(base, &NEW, 1, |_| {}).unwrap()).into()
            }
        }
        let mut sender = Sender::new(NEW.clone(), options).unwrap();
        (0..400).map(|_| sender.next_packet().to_vec()).collect()
    };
    (0..5).map(stream).collect()
});

fn record(lane_of: &Lane) -> Vec<u8> {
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
            let base = &Digest::of(&OLD).as_bytes()[..if own_base { 16 } else { 0 }].to_vec();
            lane(5, width.into(), &[&varint(len.into())[..], &[0; 4], base].concat())
        }
        Lane::Landmarks { width } => lane(6, width.into(), &[]),
        Lane::Numbers { tag, width, ref fields } => {
            let fields: Vec<u8> = fields.iter().flat_map(|&field| varint(field.into())).collect();
            lane(tag % 12, width.into(), &fields)
        }
        // A serial could rightly make the honest stream stale.
        Lane::Raw(tag, ref body) => forge::record(if tag == 65 { 67 } else { tag }, body),
    }
}

fn frames(action: Action) -> Vec<Vec<u8>> {
    let stream = |number: u8| &STREAMS[usize::from(number) % STREAMS.len()];
    match action {
        Action::Tamper { stream: which, number, changes } => {
            let mut packet = stream(which)[usize::from(number)].clone();
            changes.into_iter().for_each(|(at, byte)| packet[usize::from(at) % SIZE] = byte);
            forge::seal(&mut packet);
            vec![packet]
        }
        Action::Honest { stream: which, first, count } => {
            stream(which)[first.into()..][..usize::from(count % 16)].to_vec()
        }
        Action::Invent { format_2, size, lanes, first, count, payload } => {
            let size = match size {
                Size::Small(size) => size.into(),
                Size::Large(size) => size.into(),
            };
            let mut manifest = forge::manifest(
                size,
                Digest::of(&NEW).as_bytes(),
                &lanes.iter().map(record).collect::<Vec<_>>(),
            );
            manifest.truncate(255);
            let forger = Forger::new(&manifest, SIZE).in_format(1 + u8::from(format_2));
            let packet = |n: u8| {
                forger.packet(first.wrapping_add(n.into()), payload.get(n.into()..).unwrap_or(&[]))
            };
            (0..count % 16).map(packet).collect()
        }
        Action::SolveNow => Vec::new(),
    }
}

libfuzzer_sys::fuzz_target!(|input: (bool, Vec<Action>)| {
    let mut receiver =
        Receiver::new(if input.0 { OLD.clone() } else { Vec::new() }, Default::default());
    for action in input.1.into_iter().take(16) {
        let now = matches!(action, Action::SolveNow).then(|| receiver.solve_now()).flatten();
        let mut pushed = frames(action).into_iter().filter_map(|frame| {
            receiver.push(&frame);
            receiver.solve()
        });
        if let Some(received) = now.or_else(|| pushed.next()) {
            return assert_eq!(Digest::of(&received.data), received.version.digest);
        }
        assert!(!receiver.progress().to_string().is_empty());
    }
    let received = STREAMS[0][300..].iter().find_map(|frame| {
        receiver.push(frame);
        receiver.solve()
    });
    assert!(received.unwrap().data == *NEW);
});
