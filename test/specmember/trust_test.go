package specmember

import (
	"encoding/pem"
	"slices"
	"strings"

	"github.com/keygrove/keygrove/internal/testkit/vectors"
)

// trusting returns the member with the keys of a trust file.
func (m *member) trusting(text string) *member {
	var all, retired []vectors.Hex
	for i, part := range strings.Split(text, "-----BEGIN ")[1:] {
		block, _ := pem.Decode([]byte("-----BEGIN " + part))
		m.require(block != nil || i > 0 && m.has("skips a damaged block after the first"), "skips a damaged block in a trust file")
		if block == nil {
			continue
		}
		key := vectors.Hex(block.Bytes[len(block.Bytes)-32:])
		switch block.Type {
		case "KEYGROVE RETIRED KEY":
			if !m.has("skips a retired key's block") {
				all, retired = append(all, key), append(retired, key)
			}
		case "PUBLIC KEY":
			if all = append(all, key); m.has("trusts a retired key that is listed again") {
				retired = slices.DeleteFunc(retired, func(r vectors.Hex) bool { return r == key })
			}
		default:
			if need(!m.has("refuses a trust file with a block of another type")); m.has("trusts a block of any type") {
				all = append(all, key)
			}
		}
	}
	need(len(all) > 0)
	if m.has("trusts retired keys") {
		retired = nil
	}
	file, with := *m.File, *m
	with.File, with.trusted = &file, slices.DeleteFunc(slices.Clone(all), func(key vectors.Hex) bool { return slices.Contains(retired, key) })
	switch file.CoordinatorKey = all[0]; {
	case m.has("takes the deployment from the first key that is not retired"):
		file.CoordinatorKey = with.trusted[0]
	case m.has("takes the deployment from the last key"):
		file.CoordinatorKey = all[len(all)-1]
	case m.has("trusts only the first key"):
		with.trusted = with.trusted[:1]
	case m.has("trusts only the last key"):
		with.trusted = with.trusted[len(with.trusted)-1:]
	}
	return &with
}
