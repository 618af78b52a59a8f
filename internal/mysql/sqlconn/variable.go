package sqlconn

// Variable is a system variable that a generated column or an index may depend on, besides the SQL mode and the time zone.
type Variable uint8

// The variables.
const (
	DivisionScale Variable = iota
	TimeNames
	EncryptionMode
	WeekFormat
	variableCount
)

// Overrides holds a session's value of each Variable, or "" where that is the server's default.
type Overrides [variableCount]string

// String returns the variable's name in SQL.
func (v Variable) String() string {
	return [...]string{"div_precision_increment", "lc_time_names", "block_encryption_mode", "default_week_format"}[v]
}

// override returns SQL for the session's value, which is NULL if that is the server's default.
func (v Variable) override() string {
	return "NULLIF(@@" + v.String() + ",@@global." + v.String() + ")"
}
