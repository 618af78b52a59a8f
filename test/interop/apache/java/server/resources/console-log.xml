<configuration>
  <appender name="console" class="ch.qos.logback.core.ConsoleAppender">
    <encoder><pattern>%d{HH:mm:ss.SSS} %level %logger{0} %msg%n%ex{3}</pattern></encoder>
  </appender>
  <logger name="org.springframework.security" level="ERROR"/>
  <root level="${log.level:-WARN}"><appender-ref ref="console"/></root>
</configuration>
