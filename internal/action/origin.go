package action

import (
	"context"
	"fmt"
	"strings"
)

// Origin says where a first step ran, so that an unrelated action of the same name does not answer for it.
// Seata's clients and the first release neither write nor read it.
type Origin struct {
	Application string `json:"application,omitempty"`
	Database    string `json:"fenceDatabase,omitempty"`
}

// mismatch returns an error if the step is known to have run elsewhere than here.
func (o Origin) mismatch(here Origin, step string) error {
	switch {
	case o.Application != "" && o.Application != here.Application:
		return fmt.Errorf("the %s ran in the application %q, and this is %q", step, o.Application, here.Application)
	case o.Database != "" && !strings.EqualFold(o.Database, here.Database):
		return fmt.Errorf("the %s's fence is in the database %q, and this one is in %q", step, o.Database, here.Database)
	}
	return nil
}

// origin describes this process. ctx must have no xid.
func (a *Action) origin(ctx context.Context) (here Origin, err error) {
	here.Application = a.Client.Application()
	if a.Fence != nil {
		here.Database, err = a.Fence.database(ctx)
	}
	return here, err
}
