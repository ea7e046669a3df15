// Package draw pictures a key tree as text, DOT or SVG, with large subtrees folded.
package draw

import (
	"fmt"
	"sort"
	"strconv"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/audit/query"
	"github.com/keygrove/keygrove/internal/base/text"
)

// A Picture is the top of a group's tree.
type Picture struct {
	title string
	root  *node // nil if the group is empty
}

// A node without children is a leaf of the picture: one member, or many folded.
type node struct {
	members  []query.Member // at or below it
	depth    int
	children []*node
}

// New returns the picture of members that run from left to right. It opens nodes level
// by level for as long as the picture has at most maxLeaves leaves.
func New(title string, members []query.Member, maxLeaves int) *Picture {
	p := &Picture{title: text.Printable(title)}
	if len(members) == 0 {
		return p
	}
	p.root = &node{members: members}
	for queue, leaves := []*node{p.root}, 1; len(queue) > 0 && leaves < maxLeaves; queue = queue[1:] {
		if n := queue[0]; !n.isMember() {
			n.open()
			queue, leaves = append(queue, n.children...), leaves+1
		}
	}
	return p
}

func (n *node) open() {
	right := sort.Search(len(n.members), func(i int) bool { return n.members[i].Path[n.depth] == '1' })
	n.children = []*node{{members: n.members[:right], depth: n.depth + 1}, {members: n.members[right:], depth: n.depth + 1}}
}

func (n *node) isMember() bool { return len(n.members) == 1 }
func (n *node) isLeaf() bool   { return n.children == nil }
func (n *node) path() string   { return n.members[0].Path[:n.depth] }

// label returns what the node is, and the details to show after that. Both are printable.
func (n *node) label() (name, details string) {
	if n.isMember() {
		return text.Printable(n.members[0].Name), "weight " + n.members[0].Weight.String()
	}
	var millionths int64
	shallowest, deepest := n.members[0].Depth, 0
	for _, m := range n.members {
		millionths += int64(m.Weight)
		shallowest, deepest = min(shallowest, m.Depth), max(deepest, m.Depth)
	}
	details = "weight " + strconv.FormatFloat(float64(millionths)/float64(events.MaxWeight), 'f', -1, 64)
	switch {
	case n.isLeaf() && shallowest == deepest:
		details += fmt.Sprintf(", folded at depth %d", deepest)
	case n.isLeaf():
		details += fmt.Sprintf(", folded at depths %d to %d", shallowest, deepest)
	}
	return fmt.Sprintf("%d members", len(n.members)), details
}
