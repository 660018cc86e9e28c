# Words for reading Chinese. A character that is in none of these words is a word by itself.

# Other ways to write a word. The other lists use the form on the right.
spellings: >
  咋 = 怎么, 怎样 = 怎么样, 如何 = 怎么样, 咋样 = 怎么样,
  怎么才能 = 怎么, 怎样才能 = 怎么, 如何才能 = 怎么, 怎么样才能 = 怎么, 怎么能 = 怎么, 怎样能 = 怎么,
  如何能 = 怎么, 怎么可以 = 怎么, 怎样可以 = 怎么, 怎么样可以 = 怎么, 怎样才可以 = 怎么, 怎么才可以 = 怎么,
  该怎么 = 怎么, 要怎么 = 怎么, 应该怎么 = 怎么, 该如何 = 怎么, 要如何 = 怎么, 应该如何 = 怎么,
  咋办 = 怎么办, 该怎么办 = 怎么办, 应该怎么办 = 怎么办, 要怎么办 = 怎么办, 咋整 = 怎么办,
  啥 = 什么, 有啥 = 有什么, 有没有什么 = 有什么, 为啥 = 为什么, 为何 = 为什么,
  啥时候 = 什么时候, 何时 = 什么时候, 多长时间 = 多久,
  哪儿 = 哪里, 哪 = 哪里, 在哪 = 哪里, 在哪里 = 哪里, 在哪儿 = 哪里, 什么地方 = 哪里, 在什么地方 = 哪里,
  在哪个 = 在 哪个, 在哪些 = 在 哪些, 哪一个 = 哪个,
  能 = 可以, 能够 = 可以, 与 = 和, 或者 = 或, 没 = 没有, 啦 = 了, 这个 = 这,
  差别 = 区别, 帐号 = 账号, 帐户 = 账户, 登陆 = 登录, 啥意思 = 什么 意思

# A question of yes or no, and the verb that asks the same with 吗.
yes_or_no: >
  有没有 = 有, 是否有 = 有, 能不能 = 可以, 可不可以 = 可以, 是否可以 = 可以, 能否 = 可以, 可否 = 可以,
  是不是 = 是, 会不会 = 会, 支不支持 = 支持, 是否支持 = 支持, 需不需要 = 需要, 是否需要 = 需要

# A word may be in two groups without joining them: 什么 is 哪个 and 哪些, but 哪个 is not 哪些.
synonyms: >
  什么 哪个 哪种, 什么 哪些 有什么 有哪些, 和 跟, 和 及, 现在 目前, 购买 买, 使用 用, 查询 查看 查, 查看 看,
  修改 更改 改, 更换 换, 删除 删掉 删, 制作 做, 学习 学, 治疗 治, 寻找 找, 取名 起名, 去除 去掉 消除,
  清除 清空, 清除 清理, 连接 连, 关闭 关掉 关, 开启 打开, 开启 启用, 开启 开, 创建 新建, 添加 加, 重置 重设,
  解绑 解除绑定, 付款 支付, 截图 截屏, 忘记 忘, 提高 提升, 方法 办法, 区别 不同, 意思 含义, 价格 价钱,
  照片 相片, 图片 图, 孩子 小孩, 名字 名称, 作用 功效 用处, 歌曲 歌, 品牌 牌子, 邮箱 电子邮箱,
  手机号 手机号码, 合适 适当, 动画片 动画, 可靠 靠谱, 上一句 前一句, 下一句 后一句

greetings: 你好 您好 你们好 大家好 哈喽 嗨 在吗 在不在 亲 早上好 下午好 晚上好 打扰一下 打扰了 不好意思
thanks: 谢谢 谢谢你 谢谢您 谢谢大家 谢谢了 谢谢啦 多谢 感谢 非常感谢 谢了 麻烦了 麻烦你了 辛苦了
# These only announce a question.
lead_ins: 请问 请问下 问一下 问下 想问 想问下 想请问 我想问 我想问下 我想请问 请教 咨询一下 我想咨询一下
# These do so if a question word follows.
lead_ins_to_a_question: 我想知道 想知道 我想了解 告诉我 请告诉我 麻烦问下 解释一下
wishes: 我想 我要 我想要 我需要 想 想要
final_particles: 啊 呀 哦 呐
light: 一下 到底 究竟

question_words: >
  怎么 怎么样 怎么办 什么 有什么 有哪些 哪里 哪个 哪些 哪种 为什么 什么时候 多久 多少 谁 几
# These may stand before or after the topic.
question_adverbs: 怎么 为什么 什么时候 哪里
definitions: 什么是 啥是 什么叫做 什么叫 啥叫 何为

# What people ask how to do. The word before 怎么 is what these act on, unless it names a person.
actions: >
  取消 删除 删掉 删 修改 更改 改 更换 换 重置 重设 找回 恢复 注销 注册 登录 退出 绑定 解绑 解除绑定 申请 办理
  开通 开启 打开 启用 开 关闭 关掉 关 下载 上传 导出 导入 安装 卸载 更新 升级 降级 设置 配置 连接 连 添加
  创建 新建 清除 清空 清理 清洗 去除 去掉 消除 查询 查看 查 使用 用 制作 做 治疗 治 提高 提升 领取 兑换 激活
  备份 保存 打印 续费 充值 提现 退货 退款 换货 退订 联系 合并 拆分 读取 写入 反转 排序 遍历 撤销 解析 截图
  截屏 填写 计算 保养
# "Excel怎么导入" may ask how to import in Excel. With these the name can only be the object.
actions_on_a_tool: 安装 卸载 下载 更新 升级 降级 配置 使用 用 注册 登录 激活
# "我想…" with these tells of a plan, or places an order.
not_wished: 用 使用 做 制作 开 关 打开 换 治 治疗 计算 去除 去掉 消除

people: >
  我 你 您 他 她 们 人 谁 老师 学生 孩子 小孩 家长 妈妈 爸爸 哥哥 姐姐 弟弟 妹妹 叔叔 阿姨 爷爷 奶奶 朋友 同学
  同事 老板 经理 医生 律师 教练 秘书 助理 管理员 用户 客户 客服 员工 成员 会员 商家 卖家 买家 新手 男生 女生
# One does things with these as well as to them: 手机怎么打印 is not 怎么打印手机.
devices: 手机 电脑 平板 电视 微信 支付宝 淘宝 抖音
# Without 的, these make one word with the next: 红的茶, 红茶.
short_adjectives: 红 绿 黑 白 黄 蓝 热 冷 大 小 老 新 长 高
prepositions: 在 从 往 向 到 给 替 对 为 把 被 比 跟 里 中 上
# A question word after one of these belongs to the inner clause: "他说你为什么来".
clause_verbs: 说 问 知道 觉得 认为 告诉 让 使 教 学 学习 看 想 记得 忘 忘记 解释 是 如果 后 前 时
# A sentence with one of these tells of something, and is no plain wish or search.
not_plain: 不 不了 没有 别 了 过 着 吧 吗 呢 但是 可是 因为 失败 报错 错误 出错 异常 慢 帮 请 你 您 给
place_suffixes: 中 里 上 下 里面
# With these the words themselves are asked about, even a greeting.
about_words: 意思 含义 怎么说 怎么写 怎么读 怎么回 英语 英文 日语 韩语 法语 德语 俄语 回复 回答 说
# With these a Latin word may be an identifier, whose case counts.
about_identifiers: 变量 命名 文件名 目录 文件夹 字段 类名 函数名 用户名 密码是 大小写 大写 小写 命令 报错 字符串

# Words that hold a listed word, and must not be taken apart.
whole: >
  目的 的士 的确 请假 请客 邀请 请求 要求 需求 但是 还是 不是 是否 总是 于是 只是 就是 要是 哪怕 哪吒 和平 和尚
  温和 及格 及时 参与 跟踪 功能 性能 能力 能源 智能 可能 技能 才能 没收 地图 试图 这些 我们 我国 需要 主要 重要
  不要 只要 成为 称为 因为 作为 一下子 按一下 点一下 存在 正在 所有 拥有 含有 具有 做法 多少钱 看法 想法 想象
  用法 费用 作用 信用 开关 关系 关于 开始 开心 加油 怎么了 怎么回事 那么 这么 多么 要么 查看 读取 个人 亲自
