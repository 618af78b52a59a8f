package admin

import (
	"encoding/json"
	"errors"
	"fmt"
	"mime"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/seatamysql/seatamysql/internal/tc/engine"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

// The number of entries in a list.
const (
	DefaultLimit = 100
	MaxLimit     = 10_000
)

// Error is the API's answer to a request that it did not carry out.
type Error struct {
	Code    int    `json:"-"` // the HTTP status
	Message string `json:"error"`
	// Cluster is the view of the node that was asked, if no leader answered.
	Cluster *Cluster `json:"cluster,omitempty"`
}

func (e *Error) Error() string { return e.Message }

func refuse(code int, format string, args ...any) error {
	return &Error{Code: code, Message: fmt.Sprintf(format, args...)}
}

// endpoint answers with a T or an Error, as JSON.
type endpoint[T any] func(*http.Request) (T, error)

func (e endpoint[T]) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if body, err := e(r); err != nil {
		fail(w, err)
	} else {
		reply(w, http.StatusOK, body)
	}
}

func fail(w http.ResponseWriter, err error) {
	answer, ok := errors.AsType[*Error](err)
	if !ok {
		answer = &Error{Code: http.StatusInternalServerError, Message: err.Error()}
	}
	reply(w, answer.Code, answer)
}

// readJSON decodes the body of a request, which should be a what.
func readJSON[T any](r *http.Request, what string) (value T, err error) {
	// Another site's form cannot send this type, even from a browser that does not name its origin.
	if kind, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); kind != "application/json" {
		return value, refuse(http.StatusUnsupportedMediaType, "the Content-Type must be application/json")
	}
	body := json.NewDecoder(http.MaxBytesReader(nil, r.Body, maxBodyBytes))
	body.DisallowUnknownFields()
	if err := body.Decode(&value); err != nil {
		return value, refuse(http.StatusBadRequest, "the body is no %s: %s", what, strings.TrimPrefix(err.Error(), "json: "))
	}
	return value, nil
}

func reply[T any](w http.ResponseWriter, code int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(code)
	_ = json.NewEncoder(w).Encode(body) // fails only if the client has gone
}

func (s *Server) status(r request) (Status, error) {
	stats := s.processStats.with(r.engine)
	status := Status{
		Now: time.Now().UTC(), Transactions: stats.Transactions, Stuck: stats.Stuck, Locks: stats.Locks, Waiters: stats.Waiters,
		Connections: stats.Connections, Committed: stats.Committed, RolledBack: stats.RolledBack, History: s.history.recent(),
	}
	if s.node != nil {
		status.Cluster = clusterOf(s.node.Status(), r.asked)
	}
	return status, nil
}

func listTransactions(r request) (list TransactionList, err error) {
	limit, err := limitOf(r)
	if err != nil {
		return list, err
	}
	infos := r.engine.Transactions(limit + 1)
	switch r.URL.Query().Get("stuck") {
	case "true": // they come first, so none is beyond the limit while another is within it
		infos = slices.DeleteFunc(infos, func(t engine.TransactionInfo) bool { return !t.Status.IsStuck() })
	case "", "false":
	default:
		return list, refuse(http.StatusBadRequest, "stuck must be true or false")
	}
	return TransactionList{Transactions: views(infos, limit, summaryOf), More: len(infos) > limit}, nil
}

func showTransaction(r request) (Transaction, error) {
	xid := r.PathValue("xid")
	if err := protocol.ValidateXID(xid); err != nil {
		return Transaction{}, refuse(http.StatusBadRequest, "%v", err)
	}
	info, _ := r.engine.Transaction(xid)
	if info.Status == protocol.GlobalFinished {
		return Transaction{}, refuse(http.StatusNotFound, "this coordinator does not know %s", xid)
	}
	return transactionOf(info), nil
}

func listLocks(r request) (list LockList, err error) {
	limit, err := limitOf(r)
	if err != nil {
		return list, err
	}
	xid, wanted := r.URL.Query().Get("xid"), limit+1
	if xid != "" {
		if err := protocol.ValidateXID(xid); err != nil {
			return list, refuse(http.StatusBadRequest, "%v", err)
		}
		wanted = MaxLimit
	}
	locks := r.engine.Locks(xid, limit+1)
	waiters := slices.DeleteFunc(r.engine.Waiters(wanted), func(w engine.WaiterInfo) bool {
		return xid != "" && w.XID != xid && !slices.Contains(w.WaitsFor, xid)
	})
	return LockList{
		Locks: views(locks, limit, lockOf), Waiters: views(waiters, limit, waiterOf), More: max(len(locks), len(waiters)) > limit,
	}, nil
}

func limitOf(r request) (int, error) {
	if !r.URL.Query().Has("limit") {
		return DefaultLimit, nil
	}
	limit, err := strconv.Atoi(r.URL.Query().Get("limit"))
	if err != nil || limit < 1 || limit > MaxLimit {
		return 0, refuse(http.StatusBadRequest, "the limit must be from 1 to %d", MaxLimit)
	}
	return limit, nil
}

// views converts up to limit items. The result is never nil, which JSON would show as null.
func views[From, To any](items []From, limit int, view func(From) To) []To {
	converted := make([]To, min(len(items), limit))
	for i := range converted {
		converted[i] = view(items[i])
	}
	return converted
}
