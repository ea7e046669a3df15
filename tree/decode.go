package tree

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
)

// UnmarshalBinary replaces t with the tree that data holds. That tree has the
// Refs and IDs of the original, and hands out the same ones from then on. After
// an error t is as it was.
func (t *Tree) UnmarshalBinary(data []byte) error {
	d := decoder{data: data}
	if err := d.decode(); err != nil {
		return fmt.Errorf("decode tree, before byte %d: %w", d.offset, err)
	}
	*t = d.tree
	return nil
}

type decoder struct {
	data   []byte
	offset int
	tree   Tree
	seen   []bool // by Ref, from the lowest
}

func (d *decoder) uint32() uint32 {
	d.offset += 4
	return binary.BigEndian.Uint32(d.data[d.offset-4:])
}

func (d *decoder) id() ID {
	d.offset += idSize
	return ID(binary.BigEndian.Uint64(d.data[d.offset-idSize:]))
}

func (d *decoder) decode() error {
	members, err := d.header()
	if err != nil {
		return err
	}
	if err := d.nodes(members); err != nil {
		return err
	}
	t := &d.tree
	if err := d.unused(&t.freeLeaf, len(t.leaves)-members, true); err != nil {
		return err
	}
	return d.unused(&t.freeInner, len(t.inners)-max(members-1, 0), false)
}

// header checks the length against the counts. No later read can then pass the
// end, and the memory taken is in proportion to the input.
func (d *decoder) header() (int, error) {
	if len(d.data) < headerSize {
		d.offset = len(d.data)
		return 0, errors.New("the header is cut short")
	}
	d.offset = 1
	if d.data[0] != binaryVersion {
		return 0, fmt.Errorf("unknown version %d", d.data[0])
	}
	d.tree.lastID = d.id()
	if d.tree.lastID > math.MaxInt64 {
		return 0, errors.New("the last ID is too large")
	}
	d.tree.clock, d.tree.haste = tick(d.uint32()), haste(d.uint32())
	if d.tree.haste > fullHaste {
		return 0, fmt.Errorf("haste %d is over %d", d.tree.haste, fullHaste)
	}
	members, leafSlots, innerSlots := int64(d.uint32()), int64(d.uint32()), int64(d.uint32())
	if members > leafSlots || members-1 > innerSlots || max(leafSlots, innerSlots) > math.MaxInt32 {
		return 0, fmt.Errorf("%d members cannot have %d leaf and %d inner slots", members, leafSlots, innerSlots)
	}
	if want := binarySize(members, leafSlots, innerSlots); int64(len(d.data)) != want {
		return 0, fmt.Errorf("the header calls for %d bytes, but there are %d", want, len(d.data))
	}
	d.tree.leaves = make([]leafNode, leafSlots)
	d.tree.inners = make([]innerNode, innerSlots)
	d.seen = make([]bool, leafSlots+1+innerSlots)
	return int(members), nil
}

// ref reads a Ref, and fails if it was read before.
func (d *decoder) ref() (Ref, error) {
	r := Ref(d.uint32())
	i := int64(r) + int64(len(d.tree.leaves))
	if r == None || i < 0 || i >= int64(len(d.seen)) {
		return None, fmt.Errorf("ref %d has no slot", r)
	}
	if d.seen[i] {
		return None, fmt.Errorf("ref %d occurs twice", r)
	}
	d.seen[i] = true
	return r, nil
}

func (d *decoder) nodes(members int) error {
	t := &d.tree
	ids := make([]ID, 0, 2*members)
	var orphans []Ref // subtrees whose parents are still to come
	for members > 0 || len(orphans) > 1 {
		r, err := d.ref()
		if err != nil {
			return err
		}
		id := d.id()
		switch last := len(orphans) - 1; {
		case id == 0 || id > t.lastID:
			return fmt.Errorf("ID %d is outside [1, %d]", id, t.lastID)
		case r.IsLeaf() && members > 0:
			err = d.leaf(r, id)
			members--
		case !r.IsLeaf() && last > 0:
			err = d.inner(r, id, orphans[last-1], orphans[last])
			orphans = orphans[:last-1]
		default:
			return errors.New("the nodes do not form a tree")
		}
		if err != nil {
			return err
		}
		orphans, ids, t.root = append(orphans, r), append(ids, id), r
	}
	slices.Sort(ids)
	if len(slices.Compact(ids)) != len(ids) {
		return errors.New("two nodes share an ID")
	}
	return nil
}

func (d *decoder) leaf(r Ref, id ID) error {
	w, born := Weight(d.uint32()), tick(d.uint32())
	if !w.inRange() {
		return fmt.Errorf("weight %d is outside [%d, %d]", w, MinWeight, One)
	}
	if born > d.tree.clock {
		return fmt.Errorf("a member joins at %d, after the clock's %d", born, d.tree.clock)
	}
	*d.tree.leaf(r) = leafNode{id: id, weight: int32(w), born: born}
	return nil
}

func (d *decoder) inner(r Ref, id ID, left, right Ref) error {
	t := &d.tree
	if max(t.height(left), t.height(right)) == maxHeight {
		return fmt.Errorf("the tree is over %d levels tall", maxHeight)
	}
	*t.inner(r) = innerNode{id: id, left: left, right: right}
	t.adopt(t.inner(r), r)
	return nil
}

// unused reads count unused slots of one kind into the list at head.
func (d *decoder) unused(head *Ref, count int, leaves bool) error {
	for range count {
		r, err := d.ref()
		if err != nil {
			return err
		}
		if r.IsLeaf() != leaves {
			return fmt.Errorf("unused ref %d is in the wrong list", r)
		}
		d.tree.setParent(r, *head)
		*head = r
	}
	return nil
}
