package admin

import (
	"context"
	"crypto/sha256"
	"fmt"

	"github.com/keygrove/keygrove/internal/protocol/ask"
	"github.com/keygrove/keygrove/rekey"
)

// VerbDrop returns the verb that only the coordinator of this name answers. The name is
// hashed because it holds a host's, which need not suit a subject.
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
