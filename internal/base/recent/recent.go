// Package recent is a map that forgets its oldest entries, so that its memory is bounded.
package recent

import "sync"

// Kept is how many of the latest entries a Map is sure to have. It never has twice as many.
const Kept = 1 << 15

// A Map is safe for concurrent use. Its zero value is empty.
type Map[K comparable, V any] struct {
	mu sync.Mutex
	// When newer is full, it replaces older.
	newer, older map[K]V
}

// Get returns a key's value, if it is remembered.
func (m *Map[K, V]) Get(key K) (value V, ok bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if value, ok = m.newer[key]; !ok {
		value, ok = m.older[key]
	}
	return value, ok
}

// Set gives a key a value.
func (m *Map[K, V]) Set(key K, value V) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.newer == nil || len(m.newer) == Kept {
		m.newer, m.older = map[K]V{}, m.newer
	}
	m.newer[key] = value
}
