package agent

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"strconv"
	"time"
)

// probeTimeout is how long a health check waits for a rekey that is under way.
const probeTimeout = 500 * time.Millisecond

// groupCounts counts the agent's groups by whether it can encrypt for them.
type groupCounts struct{ current, stale, removed int }

func (a *agent) countGroups(ctx context.Context) (c groupCounts) {
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	for _, g := range a.groups {
		switch _, err := g.currentEpoch(ctx); {
		case err == nil:
			c.current++
		case statusOf(err) == http.StatusForbidden:
			c.removed++
		default:
			c.stale++
		}
	}
	return c
}

// ready allows for a removal from some groups, since the others are still served.
func (c groupCounts) ready() bool { return c.current > 0 && c.stale == 0 }

func alive(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") }

func (a *agent) ready(w http.ResponseWriter, r *http.Request) {
	c, verdict := a.countGroups(r.Context()), "ready"
	if !c.ready() {
		verdict = "not ready"
		w.WriteHeader(http.StatusServiceUnavailable)
	}
	fmt.Fprintf(w, "%s: groups: %d current, %d stale, %d removed\n", verdict, c.current, c.stale, c.removed)
}

// health calls an agent that is not ready "sealed". Vault's other query parameters give
// the statuses of states that an agent is never in.
func (a *agent) health(r *http.Request, b *buffers) (int, error) {
	ready := a.countGroups(r.Context()).ready()
	parameter, usual := "activecode", "200"
	if !ready {
		parameter, usual = "sealedcode", "503"
	}
	status, err := strconv.Atoi(cmp.Or(r.URL.Query().Get(parameter), usual))
	if err != nil || status < 200 || status > 599 {
		return 0, badRequest("%s must be an HTTP status from 200 to 599", parameter)
	}
	return b.reply(status, object{
		"initialized": true, "sealed": !ready, "standby": false, "performance_standby": false,
		"server_time_utc": time.Now().Unix(), "version": a.version,
	})
}

func (a *agent) sealStatus(r *http.Request, b *buffers) (int, error) {
	return b.reply(http.StatusOK, object{
		"type": "keygrove", "initialized": true, "sealed": !a.countGroups(r.Context()).ready(),
		"t": 0, "n": 0, "progress": 0, "version": a.version,
	})
}

func leader(_ *http.Request, b *buffers) (int, error) {
	return b.reply(http.StatusOK, object{"ha_enabled": false, "is_self": false, "leader_address": ""})
}

// lookUpToken describes a token that never expires, so that clients do not renew it.
func lookUpToken(_ *http.Request, b *buffers) (int, error) {
	return b.reply(http.StatusOK, object{"data": object{
		"display_name": "keygrove-agent", "type": "service", "policies": []string{"default"}, "orphan": true,
		"renewable": false, "ttl": 0, "creation_ttl": 0, "explicit_max_ttl": 0, "expire_time": nil, "num_uses": 0,
	}})
}

func listMounts(_ *http.Request, b *buffers) (int, error) {
	transit := object{"type": "transit", "description": "Keygrove groups", "config": object{}}
	// Vault gives the mounts both under data and beside it.
	return b.reply(http.StatusOK, object{"data": object{"transit/": transit}, "transit/": transit})
}
