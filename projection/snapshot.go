package projection

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/wire"
	"github.com/keygrove/keygrove/tree"
)

// AppendBinary appends a copy of the State, which must have no uncommitted change.
// The form is a cache for this release, not a stored format.
func (s *State) AppendBinary(b []byte) ([]byte, error) {
	if len(s.changed) > 0 {
		return nil, errors.New("projection: snapshot of an uncommitted state")
	}
	b = wire.AppendUint(slices.Grow(b, s.likelySize()), len(s.groups))
	var treeBytes []byte
	for g := range s.Groups() {
		var err error
		if treeBytes, err = g.Tree.AppendBinary(treeBytes[:0]); err != nil {
			return nil, err
		}
		b = wire.AppendBytes(b, g.Name)
		b = wire.AppendBytes(b, g.Settings.Algorithm)
		b = wire.AppendBool(b, g.Settings.BackwardSecrecy)
		b = wire.AppendUint(b, int(g.Settings.MinWeight))
		b = wire.AppendUint(wire.AppendUint(b, uint64(g.Settings.History)), uint64(g.Settings.ReplicaTimeout))
		b = wire.AppendUint(b, g.Epoch)
		b = g.appendMembers(wire.AppendBytes(b, treeBytes))
		b = g.replicas.append(g.past.append(b))
	}
	return s.ids.append(b), nil
}

// likelySize spares AppendBinary most of its copying, while commits wait for it.
func (s *State) likelySize() int {
	const perID, perGroup, perMember = 2 + len(idHash{}), 128, 104 // with a name of some 32 bytes
	size := perID * len(s.ids.ring)
	for _, g := range s.groups {
		size += perGroup + perMember*g.Tree.Len()
	}
	return size
}

func (w *idWindow) append(b []byte) []byte {
	var last uint64
	for id := range w.all() {
		b = wire.AppendUint(wire.AppendUint(b, id.seq-last), id.seq-id.first)
		b, last = append(b, id.hash[:]...), id.seq
	}
	return wire.AppendUint(b, 0)
}

// appendMembers writes one member for each leaf, from left to right.
func (g *Group) appendMembers(b []byte) []byte {
	names := make([]string, len(g.identities))
	for name, leaf := range g.leaves {
		names[leaf.Slot()] = name
	}
	// Apart from the walk, these reads need not wait for each other.
	for _, leaf := range slices.AppendSeq(make([]tree.Ref, 0, g.Tree.Len()), g.Tree.Leaves()) {
		id := g.identities[leaf.Slot()]
		b = append(wire.AppendBytes(b, names[leaf.Slot()]), id.keyID[:]...)
		b = wire.AppendUint(wire.AppendUint(b, id.first), uint64(id.added))
	}
	return b
}

// UnmarshalBinary replaces the State with one that AppendBinary wrote.
func (s *State) UnmarshalBinary(data []byte) error {
	next := New(s.defaults)
	r := wire.NewReader(data)
	var lastName string
	for range r.Count(1) {
		g := &Group{Name: r.Text()}
		r.Require(g.Name > lastName, "group out of order")
		lastName = g.Name
		g.Settings = readSettings(r)
		g.Epoch = r.Uint()
		treeBytes := r.Bytes()
		if !r.OK() {
			break
		}
		if err := g.Tree.UnmarshalBinary(treeBytes); err != nil {
			return fmt.Errorf("group %q: %w", g.Name, err)
		}
		g.readMembers(r)
		g.past.read(r)
		g.replicas.read(r)
		next.groups[g.Name] = g
	}
	next.ids.read(r)
	if err := r.End(); err != nil {
		return err
	}
	*s = *next
	return nil
}

func readSettings(r *wire.Reader) Settings {
	algorithm, backwardSecrecy, minWeight := tree.Algorithm(r.Text()), r.Bool(), r.Uint()
	r.Require(slices.Contains(tree.Algorithms(), algorithm) && (backwardSecrecy || algorithm != tree.Reshape) &&
		uint64(events.LowestMinWeight) <= minWeight && minWeight <= uint64(events.MaxWeight), "impossible settings")
	return Settings{algorithm, backwardSecrecy, events.Weight(minWeight), time.Duration(r.Uint()), time.Duration(r.Uint())}
}

func (w *idWindow) read(r *wire.Reader) {
	var id occurrence
	var oldest uint64
	for step := r.Uint(); step != 0; step = r.Uint() {
		id.seq += step
		id.first, oldest = id.seq-r.Uint(), cmp.Or(oldest, id.seq)
		r.Fill(id.hash[:])
		if r.Require(w.newest < id.seq && id.seq < 1<<63 && id.seq-oldest < DuplicateWindow, "sequence out of range"); r.OK() {
			w.add(id)
		}
	}
}

func (g *Group) readMembers(r *wire.Reader) {
	g.leaves = make(map[string]tree.Ref, g.Tree.Len())
	g.identities = make([]identity, 0, g.Tree.Len())
	for leaf := range g.Tree.Leaves() {
		var id identity
		g.leaves[r.Text()] = leaf
		r.Fill(id.keyID[:])
		id.first, id.added = r.Uint(), int64(r.Uint())
		g.register(leaf, id)
	}
	r.Require(len(g.leaves) == g.Tree.Len(), "member named twice")
}

func (p *pastEpochs) append(b []byte) []byte {
	b = wire.AppendUint(wire.AppendUint(b, uint64(p.currentLimit)), len(p.epochs))
	for _, e := range p.epochs {
		b = wire.AppendUint(wire.AppendUint(b, uint64(e.ended)), uint64(e.limit))
	}
	return b
}

func (p *pastEpochs) read(r *wire.Reader) {
	p.currentLimit = time.Duration(r.Uint())
	for range r.Count(2) {
		p.epochs = append(p.epochs, pastEpoch{int64(r.Uint()), time.Duration(r.Uint())})
	}
}

func (rs *replicas) append(b []byte) []byte {
	for _, names := range []nameSet{rs.members, rs.removed} {
		b = wire.AppendUint(b, len(names))
		for _, name := range slices.Sorted(maps.Keys(names)) {
			b = wire.AppendBytes(b, name)
		}
	}
	return b
}

func (rs *replicas) read(r *wire.Reader) {
	for _, add := range []func(string){rs.insert, rs.removed.add} {
		var last string
		for range r.Count(1) {
			name := r.Text()
			r.Require(name > last, "replica out of order")
			add(name)
			last = name
		}
	}
}
