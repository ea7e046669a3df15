// Package admin has the requests that an operator sends to running coordinators, and their answers.
package admin

import (
	"context"
	"crypto/sha256"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/keygrove/keygrove/internal/coordinator/health"
	"github.com/keygrove/keygrove/internal/protocol/ask"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/rekey"
	"github.com/keygrove/keygrove/trust"
)

// The verbs of [events.Namespace.AdminSubject].
const (
	VerbStatus     = "status"
	VerbInstall    = "install"
	VerbInstallKey = "install-key"
	// VerbHeartbeat is not a request: each coordinator publishes its [Peer] there.
	VerbHeartbeat = "heartbeat"
)

// A Status is a namespace as one current coordinator sees it.
type Status struct {
	Namespace   string `json:"namespace"`
	Coordinator string `json:"coordinator"`
	Leading     bool   `json:"leading"`
	Head        string `json:"head"`
	// Events counts the committed events, and Waiting those that are only stored.
	Events  uint64   `json:"events"`
	Waiting uint64   `json:"waiting"`
	Groups  int      `json:"groups"`
	Members int      `json:"members"`
	Masters []Master `json:"masters"`
	// SigningKeys start with those that the log has had, in order.
	SigningKeys []SigningKey `json:"signing_keys"`
	// Keyring is "plain", "encrypted" or "partly encrypted", or empty if it cannot be read.
	Keyring string `json:"keyring,omitzero"`
	// Damage is what the check of the log before the snapshot found.
	Damage string `json:"damage,omitzero"`
	// Coordinators are the one that answers, and those whose heartbeats it receives.
	Coordinators []Peer `json:"coordinators"`
}

// A Peer is what a running coordinator says of itself.
type Peer struct {
	Name      string           `json:"name"`
	Leading   bool             `json:"leading"`
	Answering bool             `json:"answering"`
	Problems  []health.Problem `json:"problems,omitzero"`
	// SigningKeys are in its keyring, and not retired.
	SigningKeys []trust.ID `json:"signing_keys"`
}

// A Master is a master secret that the log has installed.
type Master struct {
	ID        rekey.MasterID `json:"id"`
	Installed time.Time      `json:"installed"`
	Current   bool           `json:"current"`
	// Members counts those whose secrets still come from it.
	Members   int  `json:"members"`
	InKeyring bool `json:"in_keyring"`
}

// A Client asks the coordinators of one deployment.
type Client struct {
	Conn     *nats.Conn
	Verifier signed.Verifier
}

// Status asks any current coordinator.
func (c Client) Status(ctx context.Context) (Status, error) {
	return askAdmin[Status](ctx, c, VerbStatus, ask.Question{})
}

// Install has the leader make a master in its keyring the current one.
func (c Client) Install(ctx context.Context, id rekey.MasterID) (Status, error) {
	return askAdmin[Status](ctx, c, VerbInstall, ask.Question{Master: id.String()})
}

func askAdmin[T any](ctx context.Context, c Client, verb string, q ask.Question) (T, error) {
	client := ask.Client{Conn: c.Conn, Verifier: &c.Verifier}
	return ask.Until[T](ctx, client, signed.Status, c.Verifier.Namespace.AdminSubject(verb), q)
}

// VerbDrop returns the verb that only the coordinator of this name answers. The name is
// hashed because it includes a host name, which may not be a valid token of a subject.
func VerbDrop(coordinator string) string {
	sum := sha256.Sum256([]byte(coordinator))
	return fmt.Sprintf("drop-%x", sum[:8])
}

// Held is what a coordinator has in memory.
type Held struct {
	Masters []rekey.MasterID `json:"masters"`
}

// DropDestroyed has one coordinator drop the masters that are gone from its keyring,
// and returns those that it still holds.
func (c Client) DropDestroyed(ctx context.Context, coordinator string) (Held, error) {
	return askAdmin[Held](ctx, c, VerbDrop(coordinator), ask.Question{})
}
