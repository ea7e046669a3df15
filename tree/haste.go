package tree

// In many real groups the newest members are the likeliest to leave, which
// fixed weights cannot express. A tree measures how often that happens, and
// while it is frequent Reshape keeps recent members near the root.

// haste is the share of recent leaves that came early, out of fullHaste.
type haste uint32

const (
	fullHaste haste = 4096
	hasteSpan haste = 64 // the moving average covers about this many leaves

	// If leaves depend on weights alone, one in eight is early. A share of
	// twice that is unlikely to be chance, so the bonus starts there.
	earlyShare     = 8
	hasteThreshold = 2 * fullHaste / earlyShare
)

// recordLeave updates the haste, before leaf is removed. By its weight, a member
// is expected to stay for (total weight / own weight) joins. A leave is early if
// it comes within the first eighth of that.
func (t *Tree) recordLeave(leaf Ref) {
	t.haste -= t.haste / hasteSpan
	if earlyShare*t.age(leaf)*int64(t.Weight(leaf)) < int64(t.Weight(t.root)) {
		t.haste += fullHaste / hasteSpan
	}
}

// score estimates how likely the next leaver is to be at or below r, in a group
// of the given size and weight. To r's weight it adds, for each member, a bonus
// that grows with the haste and fades as 1/age. The total weight is under 2^51
// and the bonus of a whole group at most 96 times that, so nothing overflows.
func (t *Tree) score(r Ref, members int, total Weight) int64 {
	score := int64(t.Weight(r))
	if t.haste > hasteThreshold {
		age := t.age(r) + int64(members)/64 + 1 // the added terms bound the bonus at age 0
		bonus := int64(t.haste-hasteThreshold) * int64(total) / (int64(fullHaste/2) * age)
		score += int64(t.Size(r)) * bonus
	}
	return score
}
