package projection

import (
	"crypto/sha256"
	"hash/maphash"
	"iter"
	"math/bits"
)

// DuplicateWindow is for how many sequences of the log an event's id is remembered.
const DuplicateWindow = 1_000_000

// An idWindow remembers the ids of the last DuplicateWindow sequences in 40 bytes
// each, well under half of what a map and a queue would take.
//
// Occurrences sit in a ring, by sequence. Each links to the one before it in its hash
// bucket, so nothing is ever deleted: a search stops where a link leaves the window.
type idWindow struct {
	ring    []occurrence
	buckets []bucket
	seed    maphash.Seed
	newest  uint64
}

type idHash [12]byte

type occurrence struct {
	hash  idHash
	back  uint32 // sequences back to the bucket's previous occurrence, or 0
	seq   uint64
	first uint64 // where this id was first seen
}

type bucket struct {
	newest uint32 // the low bits of its newest occurrence's sequence
	// filter has a bit set for each occurrence. It spares most new ids a walk through the
	// ring, where every step misses the processor's cache.
	filter uint32
}

// back returns how far before seq the newest occurrence is, or 0 if all have expired.
// After 2^32 sequences an expired one may seem recent, which only costs a search.
func (b *bucket) back(seq uint64) uint32 {
	if back := uint32(seq) - b.newest; b.filter != 0 && back <= DuplicateWindow {
		return back
	}
	return 0
}

// note records the id at seq, and returns the sequence at which it was first seen.
func (w *idWindow) note(seq uint64, group, id string) uint64 {
	var scratch [128]byte
	sum := sha256.Sum256(append(append(append(scratch[:0], group...), 0), id...))
	s := occurrence{hash: idHash(sum[:]), seq: seq, first: seq}
	if earlier := w.find(seq, s.hash); earlier != nil {
		s.first = earlier.first
	}
	w.add(s)
	return s.first
}

func (w *idWindow) find(seq uint64, hash idHash) *occurrence {
	if len(w.ring) == 0 {
		return nil
	}
	b, bit := w.bucket(hash)
	if b.filter&bit == 0 {
		return nil
	}
	for at, back := seq, b.back(seq); back != 0; {
		at -= uint64(back)
		s := w.at(at)
		if s == nil || seq-at > DuplicateWindow {
			break
		}
		if s.hash == hash {
			return s
		}
		back = s.back
	}
	return nil
}

// at returns the occurrence at seq, if the ring has one.
func (w *idWindow) at(seq uint64) *occurrence {
	if position := int(seq % DuplicateWindow); position < len(w.ring) && w.ring[position].seq == seq {
		return &w.ring[position]
	}
	return nil
}

func (w *idWindow) add(s occurrence) {
	position := int(s.seq % DuplicateWindow)
	if position >= len(w.ring) {
		w.grow(min(max(4*position, 256), DuplicateWindow))
	}
	b, bit := w.bucket(s.hash)
	if s.back = b.back(s.seq); s.back != 0 {
		bit |= b.filter
	}
	w.ring[position], *b, w.newest = s, bucket{uint32(s.seq), bit}, s.seq
}

// bucket returns a hash's bucket, and its bit in the filter.
func (w *idWindow) bucket(hash idHash) (*bucket, uint32) {
	// The random seed changes no result. It keeps chosen ids from filling one bucket.
	index, _ := bits.Mul64(maphash.Bytes(w.seed, hash[:]), uint64(len(w.buckets)))
	return &w.buckets[index], 1 << (hash[0] % 32)
}

func (w *idWindow) grow(size int) {
	old := *w
	*w = idWindow{ring: make([]occurrence, size), buckets: make([]bucket, size), seed: maphash.MakeSeed()}
	for s := range old.all() {
		w.add(s)
	}
}

// all yields the occurrences that can still matter, oldest first.
func (w *idWindow) all() iter.Seq[occurrence] {
	return func(yield func(occurrence) bool) {
		for seq := w.newest - min(w.newest, DuplicateWindow) + 1; seq <= w.newest; seq++ {
			if s := w.at(seq); s != nil && !yield(*s) {
				return
			}
		}
	}
}
