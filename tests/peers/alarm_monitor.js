// Lists a server's alarms with node-opcua's alarm monitor, and acknowledges the first.
// Usage: node alarm_monitor.js URL USER, with the password in PASSWORD.
const { once } = require("node:events");
const { OPCUAClient, UserTokenType, installAlarmMonitoring } = require("node-opcua");

const state = ({ fields }) => ({
  name: fields.conditionName.value,
  message: fields.message.value.text,
  severity: fields.severity.value,
  active: fields.activeState.id.value,
  acknowledged: fields.ackedState.id.value,
  retain: fields.retain.value,
});

async function main(url, userName) {
  const client = OPCUAClient.create({ connectionStrategy: { maxRetry: 0 } });
  await client.connect(url);
  const password = process.env.PASSWORD;
  const session = await client.createSession({ type: UserTokenType.UserName, userName, password });
  const alarms = await installAlarmMonitoring(session);
  while (alarms.length === 0) await once(alarms, "alarmChanged");
  const [alarm] = alarms.alarms();
  const before = state(alarm);
  const status = await alarm.acknowledge(session, "seen from node-opcua");
  while (status.isGood() && !state(alarm).acknowledged) await once(alarms, "alarmChanged");
  console.log("RESULT " + JSON.stringify({ before, status: status.name, after: state(alarm) }));
  await session.close();
  await client.disconnect();
}

main(...process.argv.slice(2)).then(
  () => process.exit(0),
  (error) => {
    console.error(error);
    process.exit(1);
  },
);
