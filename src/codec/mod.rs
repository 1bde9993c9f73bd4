//! Codecs: how the distinct chunks of a string become the layers of the content lane.
//!
//! A receiver must be able to compute the bytes of each layer that stand for chunks which it holds,
//! so that only the others are holes. It may use the layers before for that, once they are whole.

pub(crate) mod packed;
mod plain;

use std::io;
use std::ops::Range;
use std::sync::Arc;

use crate::storage::{Source, Workspace};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Codec {
    /// The chunks as they are.
    Plain,
    /// Each chunk compressed against a raw sample of all.
    Packed,
}

/// What a layer holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Layer {
    /// The sample against which chunks are packed.
    Sample,
    /// The length of each packed chunk.
    Lengths,
    /// Chunks, plain or packed.
    Chunks,
}

impl Layer {
    /// Whether a receiver that holds no chunk needs it.
    pub(crate) fn is_essential(self) -> bool {
        self != Self::Lengths
    }
}

impl Codec {
    /// Its layers, in the order in which they lie in the lane and are mended.
    pub(crate) fn layers(self) -> &'static [Layer] {
        match self {
            Self::Plain => &[Layer::Chunks],
            Self::Packed => &[Layer::Sample, Layer::Lengths, Layer::Chunks],
        }
    }

    /// The layers for the `distinct` chunks, which have these `lens`. `progress` is told how many of
    /// their bytes are done.
    pub(crate) fn encode(
        self,
        distinct: Arc<dyn Source>,
        lens: &[u32],
        workspace: &Workspace,
        progress: impl FnMut(u64),
    ) -> io::Result<Vec<Arc<dyn Source>>> {
        match self {
            Self::Plain => Ok(vec![distinct]),
            Self::Packed => {
                let layers = packed::Layers::new(&*distinct, lens, workspace, progress)?;
                Ok(vec![layers.base, layers.lengths, layers.packed])
            }
        }
    }

    /// The `size` bytes of the distinct chunks, from the [essential](Layer::is_essential) layers.
    /// `None` if no sender makes such layers.
    pub(crate) fn decode(
        self,
        layers: &[Arc<dyn Source>],
        size: u64,
        workspace: &Workspace,
    ) -> io::Result<Option<Arc<dyn Source>>> {
        match self {
            Self::Plain => Ok(Some(layers[0].clone())),
            Self::Packed => {
                let unpacked = packed::unpack_all((&*layers[0], &*layers[1]), size, workspace)?;
                Ok(unpacked.map(|chunks| Arc::new(chunks) as _))
            }
        }
    }

    /// What gets the chunks that are missing from `held`.
    pub(crate) fn mender(self, held: Held, workspace: &Workspace) -> Box<dyn Mender> {
        match self {
            Self::Plain => Box::new(plain::PlainMender(held)),
            Self::Packed => Box::new(packed::PackedMender::new(held, workspace)),
        }
    }
}

/// The distinct chunks, as far as a receiver's old files give them.
pub(crate) struct Held {
    /// All chunks, with zeros in the holes.
    pub(crate) chunks: Arc<dyn Source>,
    pub(crate) lens: Vec<u32>,
    /// In order, and made of whole chunks.
    pub(crate) holes: Vec<Range<u64>>,
}

/// Goes through the layers of a codec, and says what a receiver knows of each. A call that fails
/// changes nothing, so it can be made again once storage works.
pub(crate) trait Mender: Send + Sync {
    /// What is missing of the layer at hand, in order.
    fn holes(&self) -> Vec<Range<u64>>;

    /// The layer at hand, with anything in its holes.
    fn known(&mut self) -> io::Result<Arc<dyn Source>>;

    /// Takes the whole of the layer at hand.
    fn take(&mut self, layer: Arc<dyn Source>) -> io::Result<Mended>;
}

/// What a whole layer has led to.
pub(crate) enum Mended {
    NextLayer,
    /// The missing chunks, back to back.
    Done(Arc<dyn Source>),
    /// No sender makes such a layer.
    Spoilt,
}
