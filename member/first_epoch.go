package member

// FirstEpoch returns the earliest epoch that the member is entitled to: that of its join, or
// the first of the group's shared history. A destroyed master secret may have ended later ones.
func (m *Member) FirstEpoch() uint64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.tracker.since
}
