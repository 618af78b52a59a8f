import java.sql.Connection;
import java.sql.DriverManager;
import java.sql.PreparedStatement;
import java.sql.SQLException;
import org.apache.seata.rm.tcc.api.BusinessActionContext;
import org.apache.seata.rm.tcc.api.BusinessActionContextParameter;
import org.apache.seata.rm.tcc.api.BusinessActionContextUtil;
import org.apache.seata.saga.rm.api.CompensationBusinessAction;

/** A step of the annotation Saga, which notes its calls in the table "step" of a database. */
public class Hotel {
    @CompensationBusinessAction(name = "java-hotel", compensationMethod = "cancel")
    public boolean book(
            BusinessActionContext context,
            @BusinessActionContextParameter("url") String url,
            @BusinessActionContextParameter("guest") String guest) throws SQLException {
        note(url, "do " + guest);
        BusinessActionContextUtil.addContext("booking", "result of " + guest);
        return true;
    }

    public boolean cancel(BusinessActionContext context) throws SQLException {
        note(context.getActionContext("url", String.class), "undo " + context.getActionContext("booking"));
        return true;
    }

    private static void note(String url, String call) throws SQLException {
        try (Connection connection = DriverManager.getConnection(url);
                PreparedStatement insert = connection.prepareStatement("INSERT INTO step (name) VALUES (?)")) {
            insert.setString(1, call);
            insert.execute();
        }
    }
}
