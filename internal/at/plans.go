package at

import (
	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
	"github.com/seatamysql/seatamysql/sqlparse"
)

const (
	maxPlans      = 1024
	maxCachedText = 4 << 10
)

type planKey struct {
	query   string
	session sqlparse.Session
}

// planCache remembers the plans of recent, short query strings.
type planCache struct {
	recent *lru.Cache[planKey, []*plan.Statement]
}

func newPlanCache() (*planCache, error) {
	recent, err := lru.New[planKey, []*plan.Statement](maxPlans)
	return &planCache{recent}, err
}

func dialect(s *sqlconn.Session) sqlparse.Session {
	return sqlparse.Session{SQLMode: s.SQLMode, Charset: s.Charset}
}

func (c *planCache) parse(query string, session *sqlconn.Session) ([]*plan.Statement, error) {
	key := planKey{query, dialect(session)}
	if plans, ok := c.recent.Get(key); ok {
		return plans, nil
	}
	statements, err := sqlparse.Parse(query, key.session)
	if err != nil {
		return nil, err
	}
	plans := make([]*plan.Statement, len(statements))
	for i, s := range statements {
		plans[i] = plan.Handle(s).Plan()
	}
	if len(query) <= maxCachedText {
		c.recent.Add(key, plans)
	}
	return plans, nil
}
