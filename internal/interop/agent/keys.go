package agent

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
)

func (a *agent) readKey(r *http.Request, b *buffers) (int, error) {
	g, err := a.group(r)
	if errors.Is(err, errKeyNotFound) {
		return 0, refuse(http.StatusNotFound, err.Error())
	} else if err != nil {
		return 0, err
	}
	return g.describe(r.Context(), b)
}

var keyParameters = parameters{top: []string{
	"type", "derived", "convergent_encryption", "exportable", "allow_plaintext_backup", "auto_rotate_period", "key_size",
}}

// createKey serves programs that create their key at each start. As in OpenBao,
// the call changes nothing for a key that exists.
func (a *agent) createKey(r *http.Request, b *buffers) (int, error) {
	g, err := a.group(r)
	if err == nil {
		_, err = readRequest(r, b, keyParameters)
	}
	if err != nil {
		return 0, err
	}
	return g.describe(r.Context(), b)
}

func (g *group) describe(ctx context.Context, b *buffers) (int, error) {
	ctx, cancel := context.WithTimeout(ctx, g.timeout)
	defer cancel()
	latest, err := g.currentEpoch(ctx)
	if err != nil {
		return 0, err
	}
	first := g.member.FirstEpoch()
	return b.reply(http.StatusOK, object{"data": object{
		"name": g.name, "type": keyType, "keys": g.versions(first, latest),
		"latest_version": latest, "min_encryption_version": latest,
		"min_decryption_version": first, "min_available_version": first,
		"supports_encryption": true, "supports_decryption": true, "supports_derivation": true, "supports_signing": false,
		"derived": false, "exportable": false, "allow_plaintext_backup": false, "deletion_allowed": false,
		"imported_key": false, "auto_rotate_period": 0,
	}})
}

// versions gives the Unix time at which the agent learned of each of the latest epochs,
// or 0 for one that it did not follow.
func (g *group) versions(first, latest uint64) map[uint64]int64 {
	g.mu.Lock()
	defer g.mu.Unlock()
	versions := map[uint64]int64{}
	for epoch := latest; epoch >= first && len(versions) < listedVersions; epoch-- {
		versions[epoch] = max(g.learned[epoch].Unix(), 0)
	}
	return versions
}

// isList reports whether a request lists the keys, in either of the ways that clients do.
func isList(r *http.Request) bool {
	return strings.TrimSuffix(r.URL.Path, "/") == "/v1/transit/keys" &&
		(strings.EqualFold(r.URL.RawQuery, "list=true") || r.Method == "LIST" && r.URL.RawQuery == "")
}

func (a *agent) listKeys(r *http.Request, b *buffers) (int, error) {
	if !isList(r) {
		return 0, refuse(http.StatusMethodNotAllowed, "unsupported operation: use LIST, or add ?list=true")
	}
	var names []string
	for name, g := range a.groups {
		if !g.removed.Load() {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return b.reply(http.StatusOK, object{"data": object{"keys": names}})
}
